"""A whole case, with the options of the run and of its solvers."""

# ruff: noqa: RUF009 (option() and part() return dataclass fields, not shared defaults)

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmfrac._case.conditions import Boundary, Well
from pmfrac._case.declaration import ALWAYS, FLOW, HEAT, MECHANICS, TWO_PHASE, option, part
from pmfrac._case.expression import (
    AT_LEAST_ONE,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Range,
)
from pmfrac._case.fluids import LIQUID, Fluid, FluidKind, FluidTable
from pmfrac._case.heat import FluidHeatOptions, HeatOptions, ThermalFluid
from pmfrac._case.kinds import (
    Choice,
    File,
    Flag,
    Folder,
    GroupNames,
    Integer,
    Number,
    Several,
    Temperature,
    vector,
)
from pmfrac._case.material_checks import make_fracture, make_rock
from pmfrac._case.materials import Fracture, Rock
from pmfrac._case.overrides import Overrides
from pmfrac._case.reads import Reads, Record
from pmfrac._case.site import InitialOptions, Site, check_stress

PHYSICS = (MECHANICS, "single_phase", TWO_PHASE, HEAT)
#: Times that differ by less than this part are not worth a step between them.
SAME_TIME = 1e-9


@dataclass(frozen=True)
class TimeOptions(Record):
    """With an end, `step` and `step_min` are never None."""

    end: float | None = option(
        "Final time. Without it there is one static or steady solve.", Number("s", POSITIVE)
    )
    step: float | None = option(
        "First step, also after a break; a hundredth of -time_end if absent, and at most "
        "-time_step_max.",
        Number("s", POSITIVE),
    )
    step_growth: float = option(
        "Factor by which the step grows after each success.", Number("", AT_LEAST_ONE), "1.1"
    )
    step_max: float = option("Largest step.", Number("s", POSITIVE_OR_INFINITE), "inf")
    step_min: float | None = option(
        "The run fails if a step is cut below this; if absent, a millionth of the first step, or "
        "1e-9 of it under -time_tolerance; an event on a fault then goes lower still.",
        Number("s", POSITIVE),
    )
    tolerance: float | None = option(
        "Relative error allowed in time. An estimate of it then chooses and rejects the steps, in "
        "place of -time_step_growth.",
        Number("", Range(1e-5, 1, "[)")),
    )
    #: The times, in order and up to the end, at which some value jumps or changes its course.
    breaks: tuple[float, ...] = ()
    #: If not, an event on a fault may take shorter steps.
    is_step_min_given: bool = False


@dataclass(frozen=True)
class ContactOptions(Record):
    method: str = option(
        "Active set, or regularised semismooth Newton.",
        Choice("active_set", "newton"),
        "active_set",
        used=MECHANICS,
    )
    start: str = option(
        "State of every face before the first solve.",
        Choice("stick", "open"),
        "stick",
        used=MECHANICS,
    )
    c: float | None = option(
        "Weight of the jump against the traction in the contact equations.",
        Number("N/m3", POSITIVE, automatic=True),
        "auto",
        used=MECHANICS,
    )
    solver: str = option(
        "Linear solver of the contact iterations.",
        Choice("auto", "condensed", "multigrid", "direct"),
        "auto",
        used=MECHANICS,
    )


@dataclass(frozen=True)
class FlowOptions(Record):
    scheme: str = option(
        "Flux discretisation; auto takes tpfa where it is consistent, and otherwise hfv.",
        Choice("auto", "tpfa", "hfv"),
        "auto",
        used=FLOW,
    )
    mobility: str = option("Mobility on a face.", Choice("upwind", "centred"), "upwind", used=FLOW)
    face_conductivity: str = option(
        "The cubic law between two fracture faces: arithmetic takes the mean of their openings, "
        "which lets an opening front move; harmonic is the paper's mean of their conductivities.",
        Choice("arithmetic", "harmonic"),
        "arithmetic",
        used=FLOW,
    )
    model: str = option(
        "linearised has a linearised accumulation, and no capillary energy in the equivalent "
        "pressure.",
        Choice("standard", "linearised"),
        "standard",
        used=FLOW,
    )
    solver: str = option(
        "Linear solver of the flow iterations.",
        Choice("auto", "direct", "cpr"),
        "auto",
        used=FLOW,
        model=False,
    )


@dataclass(frozen=True)
class CouplingOptions(Record):
    solver: str = option(
        "monolithic iterates on pressures, contact states and conductivities together; nested is "
        "the paper's fixed point. auto takes nested only if another -coupling_ option needs it.",
        Choice("auto", "monolithic", "nested"),
        "auto",
        used=FLOW,
    )
    lag_max: float = option(
        "Where a valve opens and shuts within a step, the factor by which the aperture in the "
        "conductivity may differ from the fracture's; also that for an expression of the state "
        "that does not settle. 1 allows no such step.",
        Number("", AT_LEAST_ONE),
        "20",
        used=FLOW,
    )
    unknown: str = option(
        "The unknown of the fixed point between flow and mechanics.",
        Choice("pressure", "displacement"),
        "pressure",
        used=FLOW,
    )
    stabilisation: float = option(
        "Weight of the fixed-stress term; 0 gives the plain fixed-point map.",
        Number("", NON_NEGATIVE),
        "1",
        used=FLOW,
    )


@dataclass(frozen=True)
class OutputOptions(Record):
    """`times` has those of `interval`; it is strictly increasing, after 0 and up to the end."""

    dir: Path = option(
        "Folder of the results; out/CASE under the working directory if absent.", Folder()
    )
    times: tuple[float, ...] = option(
        "Times at which results are written, besides 0 and the end.",
        Several(Number("s", NON_NEGATIVE)),
        transient=True,
    )
    interval: float | None = option(
        "Also write results at every multiple of this time.", Number("s", POSITIVE), transient=True
    )
    steps: int | None = option(
        "Also write results every so many steps.", Integer(AT_LEAST_ONE), transient=True
    )
    event_rate: float = option(
        "The slip rate at which an event in events.csv begins.",
        Number("m/s", POSITIVE),
        "1e-3",
        used=MECHANICS,
        transient=True,
    )
    report: bool = option("Write report.html.", Flag(), "true")
    layout: str = option(
        "Who writes the fields and checkpoints: rank 0 (single), a rank of each group into a file "
        "of its own (parts), or those ranks into one file, by parallel HDF5. auto is single below "
        "a million cells or 9 ranks, and a restart then keeps what it finds.",
        Choice("auto", "single", "parts", "parallel"),
        "auto",
    )
    group: int = option(
        "Ranks that share one writer, unless the layout is single.", Integer(AT_LEAST_ONE), "8"
    )


@dataclass(frozen=True)
class CheckpointOptions(Record):
    interval: float = option(
        "Wall-clock time between checkpoints.", Number("s", Range(0, math.inf, "[]")), "600"
    )
    steps: int | None = option("Also write one every so many steps.", Integer(AT_LEAST_ONE))


@dataclass(frozen=True)
class Account:
    """What became of the options, and what the run should say of them."""

    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    live: frozenset[str]  # the options, as written, that no warning has ruled out
    reads: Reads
    groups: frozenset[tuple[str, int]]  # those that the case uses
    arrays: frozenset[str]  # likewise
    model: dict[str, tuple[str, str]]  # to compare with that of a restart


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(Record):
    """All that a run needs besides the mesh itself. Groups have the mesh's own spelling."""

    name: str
    dimension: int
    mesh: Path = option(
        "A file of gmsh (.geo, .msh), VTK (.vtu, .pvtu, .vtk) or Exodus (.exo, .e, .g).",
        File(),
        required=ALWAYS,
        model=False,
    )
    mesh_join: bool = option(
        "Merge nodes that coincide; the faces between them form the group joined.",
        Flag(),
        "false",
        model=False,
    )
    mesh_arrays: bool = option(
        "Let the mesh's arrays give the properties that they are named after.",
        Flag(),
        "true",
        model=False,
    )
    mesh_refine: int = option("Number of uniform refinements.", Integer(Range(0, 30, "[]")), "0")
    axisymmetric: bool = option("On a 2D mesh, x is the axis and y the radius.", Flag(), "false")
    fractures: tuple[str, ...] = option(
        "The groups that are fractures, between commas; or none.", GroupNames(), model=False
    )
    physics: tuple[str, ...] = option(
        "What is solved; at most one of the two flows.", Several(Choice(*PHYSICS)), MECHANICS
    )
    gravity: tuple[float, ...] | None = option(
        "Gravity vector; along x under -axisymmetric.", vector(Number("m/s2"))
    )
    viscosity_w: float = option(
        "Viscosity of the wetting (or only) phase.", Number("Pa.s", POSITIVE), "1e-3", used=FLOW
    )
    viscosity_nw: float | None = option(
        "Viscosity of the non-wetting phase; required unless its table or name gives it.",
        Number("Pa.s", POSITIVE),
        used=TWO_PHASE,
    )
    density_w: float = option(
        "Density of the wetting (or only) phase.", Number("kg/m3", NON_NEGATIVE), "1000", used=FLOW
    )
    density_nw: float | None = option(
        "Density of the non-wetting phase; a liquid needs it with -gravity.",
        Number("kg/m3", NON_NEGATIVE),
        used=TWO_PHASE,
    )
    fluid_w: str | FluidTable = option(
        "The law of the wetting (or only) phase's density and viscosity. A name needs CoolProp.",
        FluidKind(),
        LIQUID,
        used=FLOW,
    )
    fluid_nw: str | FluidTable = option(
        "The same for the non-wetting phase.", FluidKind(), LIQUID, used=TWO_PHASE
    )
    compressibility_w: float = option(
        "A liquid's density is -density_w * exp(this * (p - reference pressure)).",
        Number("1/Pa", NON_NEGATIVE),
        "0",
        used=FLOW,
    )
    compressibility_nw: float = option(
        "The same for the non-wetting phase.", Number("1/Pa", NON_NEGATIVE), "0", used=TWO_PHASE
    )
    reference_pressure: float = option(
        "The pressure at which a compressible liquid has its given density.",
        Number("Pa"),
        "0",
        used=FLOW,
    )
    molar_mass_w: float | None = option(
        "Molar mass of an ideal gas.", Number("kg/mol", Range(0, 1)), used=FLOW
    )
    molar_mass_nw: float | None = option(
        "The same for the non-wetting phase.", Number("kg/mol", Range(0, 1)), used=TWO_PHASE
    )
    temperature: float | None = option(
        "The fluids' temperature; required by an ideal gas and by a named fluid. With heat it is "
        "their reference, and if absent the initial temperature at the middle of the mesh.",
        Temperature("K", POSITIVE),
        used=FLOW,
    )
    fluid_heat: FluidHeatOptions = part(FluidHeatOptions)
    max_steps: int | None = option(
        "Stop with a checkpoint after so many steps of this run.",
        Integer(NON_NEGATIVE),
        transient=True,
        model=False,
    )
    restart: bool = option(
        "Go on from the checkpoint in -output_dir.", Flag(), "false", model=False
    )
    check: bool = option(
        "Validate the case and draw it, without solving.", Flag(), "false", model=False
    )
    initial: InitialOptions = part(InitialOptions, "initial_")
    time: TimeOptions = part(TimeOptions, "time_", transient=True, model=False)
    contact: ContactOptions = part(ContactOptions, "contact_", model=False)
    flow: FlowOptions = part(FlowOptions, "flow_")
    coupling: CouplingOptions = part(CouplingOptions, "coupling_", model=False)
    heat: HeatOptions = part(HeatOptions, "heat_", model=False)
    output: OutputOptions = part(OutputOptions, "output_", model=False)
    checkpoint: CheckpointOptions = part(
        CheckpointOptions, "checkpoint_", transient=True, model=False
    )
    boundaries: dict[tuple[str, int], Boundary]
    fluids: tuple[Fluid, ...]  # one for each phase, from the options above
    thermal_fluids: tuple[ThermalFluid, ...]  # likewise, with heat
    site: Site
    wells: dict[str, Well]
    probes: dict[str, NDArray[np.float64]]
    in_force: dict[str, str]
    account: Account
    _rock: Overrides
    _fracture: Overrides

    @property
    def has_mechanics(self) -> bool:
        return MECHANICS in self.physics

    @property
    def has_heat(self) -> bool:
        return HEAT in self.physics

    @property
    def phases(self) -> int:
        return 2 if TWO_PHASE in self.physics else int("single_phase" in self.physics)

    def rock(self, groups: frozenset[str]) -> Rock:
        """The rock of a cell that belongs to `groups`."""
        scope = self._rock.merged(groups)
        check_stress(self.site, scope)
        if self.has_heat and self.time.end is not None:
            scope.require("heat_capacity", "with heat and -time_end")
        return make_rock(self.site.completed(scope, is_rock=True), self.dimension)

    def fracture(self, groups: frozenset[str]) -> Fracture:
        """The fracture of a face that belongs to `groups`."""
        return make_fracture(self.site.completed(self._fracture.merged(groups), is_rock=False))
