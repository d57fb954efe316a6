"""Where a program breaks in time, and its mean between two times."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import limits
from pmfrac._case.parser import FUNCTIONS, Operation, Program, evaluate, is_comparison
from pmfrac._case.schedule import Schedule
from pmfrac._errors import InputError

#: Times that differ by less than this part are one time, written in two ways.
ROUNDING = 1e-13
# A branch that is left and entered again between two samples goes unseen.
_SAMPLES_OF_A_RUN, _SAMPLES_OF_A_STEP, _SAMPLES_AT_EACH_POINT = 2**16, 2**10, 8
_ROUGH, _FINE = (np.polynomial.legendre.leggauss(count) for count in (4, 5))
_QUADRATURE_TOLERANCE = 1e-10
_MOST_BISECTIONS = 80

Variables = Mapping[str, Any]


class _Switch(NamedTuple):
    """A program whose value changes only where another jumps or has a corner."""

    branch: Program
    is_comparison: bool


def breaks(program: Program, start: float, end: float, corners: bool) -> Floats:
    """The times between two others at which a schedule or a comparison changes for all points.

    With `corners`, also those of min, max, abs, sign and floor.
    """
    return _shared_breaks(program, start, end, corners, _SAMPLES_OF_A_RUN)


def mean(program: Program, variables: Variables, start: float, end: float) -> Floats:
    """The mean at each point of `variables`, or one for all if the program has only t."""
    used = {name: np.atleast_1d(variables[name]) for name in _names(program) - {"t"}}
    used = dict(zip(used, np.broadcast_arrays(*used.values()), strict=True))
    count = len(next(iter(used.values()))) if used else 1
    shared = _shared_breaks(program, start, end, True, _SAMPLES_OF_A_STEP)
    edges = np.unique([start, *shared, *_around_peaks(program, start, end), end])
    points = np.repeat(np.arange(count), len(edges) - 1)
    pieces = points, np.tile(edges[:-1], count), np.tile(edges[1:], count)
    for switch in _switches(program):
        if _names(switch.branch) != {"t"}:  # a front, which passes each point at its own time
            cuts = _changes(_function(switch.branch, used), *pieces, _SAMPLES_AT_EACH_POINT)
            pieces = _cut(*pieces, *cuts)
    return _integrals(_function(program, used), *pieces, count) / (end - start)


def _names(program: Program) -> set[str]:
    return {step for step in program if isinstance(step, str)}


def _function(program: Program, variables: Variables) -> Callable[[Indices, Floats], Floats]:
    """The program's values at some points, each with a row of times."""

    def function(points: Indices, times: Floats) -> Floats:
        chosen = {name: values[points, None] for name, values in variables.items()}
        return np.broadcast_to(evaluate(program, chosen | {"t": times}), times.shape)

    return function


def _calls(program: Program) -> Iterator[tuple[Operation, list[Program]]]:
    """Each operation that depends on t with its arguments, the inner ones first."""
    starts: list[int] = []
    last_time = -1
    for place, step in enumerate(program):
        if isinstance(step, Operation):
            edges = [*starts[-step.arity :], place]
            starts[-step.arity :] = edges[:1]
            if last_time >= edges[0]:
                yield step, [program[low:high] for low, high in pairwise(edges)]
        else:
            starts.append(place)
            last_time = place if step == "t" else last_time


@lru_cache(maxsize=256)
def _switches(program: Program) -> list[_Switch]:
    switches, sign, minus = [], FUNCTIONS["sign"], Operation(np.subtract, 2)
    for operation, arguments in _calls(program):
        compares = is_comparison(operation)
        if compares or operation.function in (FUNCTIONS["min"].function, FUNCTIONS["max"].function):
            pairs = pairwise(arguments) if compares else combinations(arguments, 2)
            switches += [_Switch((*left, *right, minus, sign), compares) for left, right in pairs]
        elif operation in (sign, FUNCTIONS["abs"]):
            switches.append(_Switch((*arguments[0], sign), False))
        elif operation == FUNCTIONS["floor"]:
            switches.append(_Switch((*arguments[0], operation), False))
    return [switch for switch in dict.fromkeys(switches) if "t" in switch.branch]


def _shared_breaks(
    program: Program, start: float, end: float, corners: bool, samples: int
) -> Floats:
    functions = (step.function for step in program if isinstance(step, Operation))
    wanted = [np.empty(0), *(each.breaks for each in functions if isinstance(each, Schedule))]
    known = _inside(np.concatenate(wanted), start, end)
    for switch in _switches(program):
        if _names(switch.branch) == {"t"} and (corners or any(map(is_comparison, program))):
            # Between the breaks of what is inside it, a switch is smooth and few samples do.
            edges = np.concatenate([[start], known, [end]])
            points = np.zeros(len(edges) - 1, dtype=int)
            function, count = _function(switch.branch, {}), max(samples // len(points), 8)
            found = _changes(function, points, edges[:-1], edges[1:], count)[1]
            # A jump inside a comparison may flip it, as in t - floor(t) < 0.5.
            sides = function(points[1:], known[:, None] * (1 + ROUNDING * np.array([-1, 1])))
            if corners or switch.is_comparison:
                wanted += [found, known[sides[:, 0] != sides[:, 1]]]
            known = _inside(np.append(known, found), start, end)
    return _inside(np.concatenate(wanted), start, end)


def _inside(times: Floats, start: float, end: float) -> Floats:
    """The distinct times that lie strictly between two, in order."""
    times = np.sort(times[(times > start * (1 + ROUNDING)) & (times < end * (1 - ROUNDING))])
    return times[np.diff(times, prepend=-np.inf) > ROUNDING * times]


def _changes(
    function: Callable[[Indices, Floats], Floats],
    points: Indices,
    low: Floats,
    high: Floats,
    samples: int,
) -> tuple[Indices, Floats]:
    """Find by bisection where a piecewise constant function changes within some pieces."""
    most = limits.BREAKS + 4 * len(points)
    low, high = low * (1 + ROUNDING) + 1e-30, high * (1 - ROUNDING)
    times = low[:, None] + np.maximum(high - low, 0.0)[:, None] * np.linspace(0, 1, samples + 1)
    while True:
        values = np.nan_to_num(function(points, times))
        rows, columns = np.nonzero(values[:, 1:] != values[:, :-1])
        if len(rows) > most:
            raise InputError(f"it switches more than the limit of {limits.BREAKS:,} times")
        points, low, high = points[rows], times[rows, columns], times[rows, columns + 1]
        if (high - low <= np.spacing(low)).all():
            break
        times = np.column_stack([low, (low + high) / 2, high])
    # Of the last few numbers, the round one is the time that the user wrote.
    scale = 10.0 ** (12 - np.floor(np.log10(high)))
    rounded = np.round(high * scale) / scale
    return points, np.where(np.abs(rounded - high) <= 4 * np.spacing(high), rounded, high)


def _cut(
    points: Indices, low: Floats, high: Floats, cut_points: Indices, cuts: Floats
) -> tuple[Indices, Floats, Floats]:
    owners, lows, highs = np.append(points, cut_points), np.append(low, cuts), np.append(high, cuts)
    order = np.lexsort((lows, owners))
    return owners[order], lows[order], highs[np.lexsort((highs, owners))]


def _around_peaks(program: Program, start: float, end: float) -> Floats:
    """Cuts that close in on a smooth pulse, which could else hide between the nodes."""
    times = np.linspace(start, end, _SAMPLES_OF_A_STEP + 1)[1:-1]
    parts = [program]
    if _names(program) != {"t"}:
        mixed = (each for _, each in _calls(program) if _names(sum(each, ())) != {"t"})
        parts = [part for each in mixed for part in each if _names(part) == {"t"}]
    cuts = [np.empty(0)]
    offsets = (times[1] - times[0]) * np.outer([-1, 1], 4.0 ** np.arange(5)).ravel()
    for part in dict.fromkeys(parts):
        values = np.nan_to_num(evaluate(part, {"t": times}))
        height = np.abs(values - np.median(values))
        if (height > 1e-3 * height.max()).mean() < 0.25 and height.max() > 0:
            cuts.append(times[height.argmax()] + offsets)
    return _inside(np.concatenate(cuts), start, end)


def _integrals(
    function: Callable[[Indices, Floats], Floats],
    points: Indices,
    low: Floats,
    high: Floats,
    count: int,
) -> Floats:
    """Add up each point's pieces, halving those on which two Gauss rules disagree."""
    totals, scale, most = np.zeros(count), 0.0, 32 * len(points) + 2**14
    nodes, split = np.append(_ROUGH[0], _FINE[0]), len(_ROUGH[0])
    for left in reversed(range(_MOST_BISECTIONS)):
        middle, half = (low + high) / 2, (high - low) / 2
        values = function(points, middle[:, None] + half[:, None] * nodes)
        with np.errstate(invalid="ignore"):
            rough, fine = values[:, :split] @ _ROUGH[1] * half, values[:, split:] @ _FINE[1] * half
            scale = max(scale, (np.abs(values[:, split:]) @ _FINE[1] * half).max(initial=0.0))
            again = np.abs(rough - fine) > _QUADRATURE_TOLERANCE * scale
        again &= left > 0 and len(points) <= most
        totals += np.bincount(points[~again], fine[~again], count)
        if not again.any():
            break
        points, low, middle, high = (each[again] for each in (points, low, middle, high))
        points, low, high = np.tile(points, 2), np.append(low, middle), np.append(middle, high)
    return totals
