"""The kinds of value that an option takes. Each reads its text and describes itself."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pmfrac._case import limits
from pmfrac._case.celsius import CELSIUS, in_kelvins, refuse_other_degrees
from pmfrac._case.data import Data, as_call, without_data
from pmfrac._case.expression import (
    ANYTHING,
    FINITE,
    Expression,
    Range,
    parse_expression,
    parse_number,
)
from pmfrac._case.parser import NUMBER, Term
from pmfrac._case.table import Table, read_law
from pmfrac._case.text import existing_file, folded, plain, resolve_path, shown, suggestion
from pmfrac._errors import InputError
from pmfrac._tables.units import ZERO_CELSIUS, find_unit, has_angle

SPACE = ("x", "y", "z")
SPACE_TIME = (*SPACE, "t")
_SPELLINGS = {"centered": "centred", "linearized": "linearised", "aging": "ageing"}


class Context(NamedTuple):
    """What reading a value depends on, besides its text."""

    option: str
    folder: Path
    dimension: int
    on_fracture: bool = False
    data: Data | None = None


class Kind(Protocol):
    def parse(self, text: str, context: Context) -> Any: ...


def split_components(text: str) -> list[str]:
    """Split at the commas outside parentheses."""
    cuts, depth = [-1], 0
    for match in re.finditer(r"[(),]", text):
        depth += {"(": 1, ")": -1, ",": 0}[match[0]]
        if match[0] == "," and depth == 0:
            cuts.append(match.start())
    if len(cuts) > limits.LIST_VALUES:
        raise InputError(f"the list is longer than the limit of {limits.LIST_VALUES:,} values")
    ends = [*cuts[1:], len(text)]
    return [text[start + 1 : end].strip() for start, end in zip(cuts, ends, strict=True)]


def _single(text: str) -> str:
    if len(split_components(text)) > 1:
        raise InputError("one value is needed; commas separate values, and decimals take a point")
    return text


def _summary(unit: str, allowed: Range) -> str:
    return ", ".join(filter(None, [unit, "" if allowed == FINITE else str(allowed)])) or "number"


def _choose(text: str, choices: Sequence[str]) -> str:
    word = _SPELLINGS.get(folded(text), folded(text))
    if word not in choices:
        raise InputError(
            f"'{shown(text)}' is not one of {', '.join(choices)}{suggestion(word, choices)}"
        )
    return word


@dataclass(frozen=True)
class Number:
    """A constant. With `automatic`, the word auto gives None."""

    unit: str = ""
    allowed: Range = FINITE
    automatic: bool = False

    def parse(self, text: str, context: Context) -> float | None:
        if self.automatic and folded(text) == "auto":
            return None
        return parse_number(_single(text), self.unit, self.allowed)

    def __str__(self) -> str:
        return _summary(self.unit, self.allowed) + (", or auto" if self.automatic else "")


class Temperature(Number):
    """Degrees Celsius have another zero, so they cannot be a factor in an expression."""

    def parse(self, text: str, context: Context) -> float | None:
        refuse_other_degrees(text)
        number, *rest = re.split(CELSIUS, text, flags=re.I)
        if rest:
            if rest != [""] or not re.fullmatch(rf"[+-]?{NUMBER}", plain(number).strip()):
                raise InputError("degC can only follow a plain number, as in 47degC")
            text = f"{parse_number(number) + ZERO_CELSIUS:.15g}"
        return super().parse(text, context)

    def __str__(self) -> str:
        return f"{super().__str__()}; or degC"


@dataclass(frozen=True)
class Integer:
    allowed: Range

    def parse(self, text: str, context: Context) -> int:
        value = parse_number(_single(text), "", self.allowed)
        if not value.is_integer():
            raise InputError("a whole number is needed")
        return int(value)

    def __str__(self) -> str:
        return f"integer, {self.allowed}"


@dataclass(frozen=True)
class Varying:
    """A constant or an expression."""

    unit: str = ""
    allowed: Range = FINITE
    variables: tuple[str, ...] = SPACE

    def parse(self, text: str, context: Context) -> Expression:
        variables = self.variables + (("tip_distance",) if context.on_fracture else ())
        text, named = context.data.terms(text) if context.data else (text, {})
        text = self.converted(_single(text), named)
        return parse_expression(text, context.option, self.unit, self.allowed, variables, named)

    def converted(self, text: str, named: Mapping[str, Term]) -> str:
        """Rewrite the units that are no mere factors."""
        return text

    def __str__(self) -> str:
        return f"{_summary(self.unit, self.allowed)}; f({','.join(self.variables)})"


class VaryingTemperature(Varying):
    """Degrees Celsius may mark a term that is a temperature, but not one that is a difference."""

    def converted(self, text: str, named: Mapping[str, Term]) -> str:
        return in_kelvins(text, named)

    def __str__(self) -> str:
        return f"{super().__str__()}; or degC"


class Tangent(Varying):
    """A coefficient that is often stated as its angle, whose radians would pass for it."""

    def parse(self, text: str, context: Context) -> Expression:
        value = super().parse(text, context)
        units = [each.unit for each in context.data.samples] if context.data else []
        words = " ".join([without_data(text), *units])
        if has_angle(words) and not re.search(r"\b(tan|sin|cos) ?\(|[<>]", plain(words), re.I):
            raise InputError(
                f"a coefficient is needed, not an angle; write tan({shown(as_call(text))})"
            )
        return value


@dataclass(frozen=True)
class Several:
    """Components between commas. `counts` holds the numbers allowed in 2D and in 3D."""

    item: Kind
    counts: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    is_direction: bool = False  # so three components on a 2D mesh are no tensor

    def parse(self, text: str, context: Context) -> tuple[Any, ...]:
        if context.data and isinstance(self.item, Varying):
            text = context.data.components(text, self.item.unit == "Pa", self.is_direction)
        parts = split_components(text)
        if self.counts and len(parts) not in (counts := self.counts[context.dimension - 2]):
            raise InputError(
                f"{' or '.join(map(str, counts))} components, between commas, are needed on a "
                f"{context.dimension}D mesh, not {len(parts)}"
            )
        values = tuple(self.item.parse(part, context) for part in parts)
        self._refuse_shared_unit(parts)
        return values

    def _refuse_shared_unit(self, parts: list[str]) -> None:
        """In `-16,-12,-12 MPa` the unit was surely meant for all, but `60,1day` is sound."""
        *bare, last = map(plain, parts)
        match = re.fullmatch(rf"[+-]?({NUMBER})\s*([a-zA-Z]+)", last)
        if not match or not all(re.fullmatch(rf"[+-]?{NUMBER}", each) for each in bare):
            return
        numeral = parse_number(match[1])
        unit = find_unit(match[2])
        # A list of free length is one of times, and those are written in increasing order.
        low, high = numeral / 100, numeral * (100 if self.counts else 1)
        if unit and unit.size != 1 and any(low < abs(parse_number(n)) < high for n in bare):
            raise InputError(
                f"it is unclear whether {match[2]} is meant for every value; give each its unit"
            )

    def __str__(self) -> str:
        return f"list: {self.item}"


def unit_of(kind: Kind) -> str | None:
    """The SI unit of a value that may vary in space; None for any other."""
    item = kind.item if isinstance(kind, Several) else kind
    return item.unit if isinstance(item, Varying) else None


def takes_data(kind: Kind) -> bool:
    """Whether the value may vary in space."""
    return unit_of(kind) is not None


class Condition:
    """An expression that is true or false."""

    def parse(self, text: str, context: Context) -> Expression:
        condition = Varying("", ANYTHING).parse(text, context._replace(on_fracture=False))
        if not re.search(r"[<>]|[=!]=", plain(text)):
            raise InputError("a condition is needed, as in x<1e-6 and z>300")
        return condition

    def __str__(self) -> str:
        return "condition; f(x,y,z)"


def vector(item: Kind) -> Several:
    """One component for each dimension of the mesh."""
    return Several(item, ((2,), (3,)))


class Choice:
    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def parse(self, text: str, context: Context) -> str:
        return _choose(text, self.choices)

    def __str__(self) -> str:
        return " | ".join(self.choices)


class Flag:
    def parse(self, text: str, context: Context) -> bool:
        true, false = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
        return _choose(text or "true", true + false) in true

    def __str__(self) -> str:
        return "flag"


class GroupNames:
    """Names or numbers of physical groups, still to be looked up in the mesh."""

    def parse(self, text: str, context: Context) -> str:
        return text

    def __str__(self) -> str:
        return "group"


class File:
    def parse(self, text: str, context: Context) -> Path:
        return existing_file(text, context.folder)

    def __str__(self) -> str:
        return "file"


class Folder:
    def parse(self, text: str, context: Context) -> Path:
        return resolve_path(text, context.folder)

    def __str__(self) -> str:
        return "folder"


class TableFile:
    def __init__(self, *columns: str) -> None:
        self.columns = columns

    def parse(self, text: str, context: Context) -> Table:
        return read_law(text, context.folder, self.columns)

    def __str__(self) -> str:
        return "CSV file"


class Corners:
    """The points of a broken line, one after the other."""

    def parse(self, text: str, context: Context) -> tuple[tuple[float, ...], ...]:
        values, dimension = Several(Number("m")).parse(text, context), context.dimension
        if len(values) % dimension or len(values) < 2 * dimension:
            layout = "x0,y0,x1,y1,..." if dimension == 2 else "x0,y0,z0,x1,y1,z1,..."
            raise InputError(f"a path on a {dimension}D mesh has two or more points: {layout}")
        points = [values[start : start + dimension] for start in range(0, len(values), dimension)]
        if any(one == other for one, other in pairwise(points)):
            raise InputError("two points in a row are the same")
        return tuple(points)

    def __str__(self) -> str:
        return "x0,y0[,z0],x1,y1[,z1],..."


class Line:
    """Two ends and a count, giving rows of equally spaced points; or one point, as a vector."""

    def parse(self, text: str, context: Context) -> NDArray[np.float64]:
        *coordinates, last = split_components(text)
        dimension = context.dimension
        if len(coordinates) + 1 in (dimension, 3):
            point = np.array(Several(Number("m"), ((2, 3), (3,))).parse(text, context))
            if point[dimension:].any():
                raise InputError("z must be 0 on a 2D mesh")
            return point[:dimension]
        if len(coordinates) not in (2 * dimension, 6):
            layout = "x,y or x0,y0,x1,y1,n" if dimension == 2 else "x,y,z or x0,y0,z0,x1,y1,z1,n"
            raise InputError(f"a probe on a {dimension}D mesh is {layout}")
        ends = np.reshape([parse_number(each, "m") for each in coordinates], (2, -1))
        if ends[:, dimension:].any():
            raise InputError("z must be 0 on a 2D mesh")
        count = Integer(Range(1, ends="[)")).parse(last, context)
        if count > limits.PROBE_POINTS:
            raise InputError(f"more than the limit of {limits.PROBE_POINTS:,} probe points")
        with np.errstate(all="ignore"):
            points = np.linspace(ends[0, :dimension], ends[1, :dimension], count)
        if not np.isfinite(points).all():
            raise InputError("the length of the line overflows")
        return points

    def __str__(self) -> str:
        return "x,y[,z] or x0,y0[,z0],x1,y1[,z1],n"
