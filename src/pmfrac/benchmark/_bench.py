"""What a benchmark works with: runs, alone or in alternation, and figures against targets."""

import json
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median
from typing import Any

from pmfrac._arrays import Floats
from pmfrac._case import read_options
from pmfrac._running.api import _words
from pmfrac.benchmark._agreement import final_state, largest_difference
from pmfrac.benchmark._earlier import AS_FIRST_RELEASE, FIRST_RELEASE, Earlier
from pmfrac.benchmark._processes import RunError, hardware, launch
from pmfrac.benchmark._records import Figure, Run

Options = Mapping[str, Any]
# Runs agree if no unknown differs by more than this part of its field's scale.
_AGREEMENT = 1e-3
# The line of a run that first fills the cache of compiled kernels.
_COMPILING = re.compile(r"^\W*(pmfrac\W+)?compiling\b", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class Field:
    """The user's network of fractures in 3D, with the mesher's box and size."""

    path: Path
    box: list[float] | None
    size: float | None


@dataclass(frozen=True)
class _Side:
    """One of the ways in which a case is run."""

    label: str
    ranks: int
    earlier: Earlier | None = None


class Bench:
    """`folder` is scratch. With an `earlier` commit, each run is paired with one of that."""

    def __init__(
        self,
        folder: Path,
        quick: bool,
        pairings: int = 1,
        earlier: Earlier | None = None,
        field: Field | None = None,
    ) -> None:
        self.folder, self.quick, self.pairings, self.field = folder, quick, pairings, field
        self.earlier, self.has_paired = earlier, False
        self.runs: list[Run] = []
        self.figures: list[Figure] = []
        self.remarks: list[str] = []

    def run(
        self, label: str, options: Options, ranks: int = 1, *, of_first_release: float | None = None
    ) -> Run:
        """Time a case, and give its median run. The target is a share of that release's time."""
        (runs,) = self._alternate(options, [_Side(label, ranks)], of_first_release)
        return middle(runs)

    def on_two_ranks(
        self, label: str, options: Options, *, of_first_release: float | None = None
    ) -> tuple[Run, float]:
        """Give the median run on one rank, and the median of two ranks' time over one's."""
        sides = [_Side(label, 1), _Side(f"{label}, two ranks", 2)]
        one, two = self._alternate(options, sides, of_first_release)
        return middle(one), _median_ratio(two, one)

    def unpaired(
        self, label: str, options: Options, ranks: int = 1
    ) -> tuple[Run, dict[str, Floats]]:
        """Run the working tree once, and give the final state too."""
        return self._once(_Side(label, ranks), options)

    def _alternate(
        self, options: Options, sides: list[_Side], of_first_release: float | None
    ) -> list[list[Run]]:
        """Run the sides in turn, and the earlier commit like the first. Give each side's runs."""
        first, old = sides[0], None
        if self.earlier:
            self.has_paired = True
            old = _Side(f"{first.label}, at {self.earlier.name}", first.ranks, self.earlier)
        runs: dict[_Side, list[Run]] = {side: [] for side in (old, *sides) if side}
        for pairing in range(self.pairings):
            states = {}
            # Back and forth, so that a drift in the machine's speed favours no side.
            for side in list(runs)[:: -1 if pairing % 2 else 1]:
                try:
                    run, states[side] = self._once(side, options)
                    runs[side].append(run)
                except RunError as error:
                    if side is not old:
                        raise
                    cause = str(error).rpartition("pmfrac: error: ")[2].partition("\n---")[0]
                    self.remarks.append(f"Not paired, since '{side.label}' failed: {cause}")
                    del runs[side]
            if pairing == 0:
                for side in (side for side in runs if side is not first):
                    self._compare(side.label, states[first], states[side])
            if len(runs) == 1:
                break
        if old and old.earlier and old in runs:
            what = f"{first.label}: time over that of {old.earlier.name}"
            ratio = _median_ratio(runs[first], runs[old])
            if of_first_release and old.earlier.name == FIRST_RELEASE:
                self.at_most(what, ratio, of_first_release)
            else:
                self.note(what, ratio)
        return [runs[side] for side in sides]

    def _compare(self, label: str, state: dict[str, Floats], other: dict[str, Floats]) -> None:
        difference, field = largest_difference(state, other)
        self.agree(f"{label}: results differ, in {field}, by", difference, _AGREEMENT)

    def _once(self, side: _Side, options: Options) -> tuple[Run, dict[str, Floats]]:
        """Time the simulator, print what it did, and remove its results."""
        results, earlier = self.folder / "results", side.earlier
        imitates = not earlier and self.earlier and self.earlier.name == FIRST_RELEASE
        if imitates and read_options(_words(options)).has_flow():
            options = {**AS_FIRST_RELEASE, **options}
        words = _words({**options, **({"output_report": "false"} if self.quick else {})})
        source, commit = (earlier.source, earlier.commit) if earlier else (None, None)
        for _ in range(2):
            shutil.rmtree(results, ignore_errors=True)
            ended = launch("pmfrac", [*words, "-output_dir", str(results)], side.ranks, source)
            if not _COMPILING.search(ended.output):
                break
        summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
        if summary["status"] != "finished" and summary["steps"] != options.get("max_steps"):
            raise RunError(f"the run '{side.label}' was stopped before its end")
        kept = {name: summary[name] for name in Run.__dataclass_fields__ if name in summary}
        run = Run(side.label, words, ended.wall_seconds, ended.cpu_seconds, commit, **kept)
        is_repeat = any(each.label == run.label for each in self.runs)
        print(f"  {str(run).splitlines()[0] if is_repeat else run}", flush=True)
        self.runs.append(run)
        state = final_state(results)
        shutil.rmtree(results)
        return run, state

    def stiffness(self, measure: str, options: Options) -> float:
        """Measure a case's stiffness on one rank: its `unknowns`, or its `cholesky` in seconds."""
        answer = self.folder / "stiffness.txt"
        launch("pmfrac.benchmark._stiffness", [measure, str(answer), *_words(options)])
        return float(answer.read_text(encoding="utf-8"))

    def note(self, what: str, measured: float) -> None:
        """Keep a figure that has no target."""
        self.figures.append(Figure(what, measured))

    def at_most(self, what: str, measured: float, limit: float) -> None:
        """Keep a figure with its upper limit."""
        self.figures.append(Figure(what, measured, f"at most {limit:,}", measured <= limit))

    def at_least(self, what: str, measured: float, limit: float) -> None:
        """Keep a figure with its lower limit."""
        self.figures.append(Figure(what, measured, f"at least {limit:,}", measured >= limit))

    def agree(self, what: str, difference: float, limit: float) -> None:
        """Keep a difference between answers. Beyond its limit, the benchmark has failed."""
        if not difference <= limit:
            raise RunError(f"{what} {difference:.3g}, which is more than {limit:g}")
        self.at_most(what, difference, limit)

    def record(self) -> dict[str, Any]:
        """Give all that was measured, for a JSON file."""
        return {
            "quick": self.quick,
            "against": self.earlier and self.earlier.commit,
            "pairings": self.pairings,
            "hardware": hardware(),
            "figures": [asdict(figure) for figure in self.figures],
            "remarks": self.remarks,
            "runs": [asdict(run) for run in self.runs],
        }


def middle(runs: Sequence[Run]) -> Run:
    """Give the run of median time; of two, the slower."""
    return sorted(runs, key=lambda run: run.wall_seconds)[len(runs) // 2]


def _median_ratio(runs: Sequence[Run], others: Sequence[Run]) -> float:
    pairs = zip(runs, others, strict=True)
    return median(run.wall_seconds / other.wall_seconds for run, other in pairs)
