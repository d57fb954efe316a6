"""What the fault laws add to the energy balance, and what they warn of."""

from collections.abc import Callable

from mpi4py import MPI

from pmfrac._coupling.values import State, TimeStep
from pmfrac._fault_laws.interface import Outcome
from pmfrac._mechanics.law_conditions import LawConditions
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._parallel.collective import global_max, worst_place

FAULT_DISSIPATIONS = ("friction_dissipation", "bond_dissipation", "radiation_dissipation")


def fault_energy(mechanics: Mechanics, deformation: Deformation) -> float:
    """Give the energy that this rank's faces hold."""
    normal = deformation.contact.traction[:, 0]
    return float(mechanics.areas @ mechanics.faults.stored(deformation.memory, normal))


def fault_dissipations(mechanics: Mechanics, step: TimeStep, state: State) -> dict[str, float]:
    """Give what this rank's faces have dissipated in a step."""
    new, old = state.deformation, step.old.deformation
    assert new is not None and old is not None
    work = (new.contact.traction[:, 1:] * mechanics.gap(new, old)[:, 1:]).sum(axis=1)
    sums = dict.fromkeys(FAULT_DISSIPATIONS, 0.0)
    sums["friction_dissipation"] = float(mechanics.areas @ work)
    if outcome := _outcome(mechanics, step, new):
        for kind, values in mechanics.faults.dissipated(old.memory, new.memory, outcome).items():
            sums[f"{kind}_dissipation"] += float(mechanics.areas @ values)
    return sums


def warn_of_doubts(
    mechanics: Mechanics, step: TimeStep, state: State, warn: Callable[[str, str], None]
) -> None:
    """Pass on the laws' warnings, each with its place (collective)."""
    new, old, mesh = state.deformation, step.old.deformation, mechanics.domain.mesh
    assert new is not None and old is not None
    if outcome := _outcome(mechanics, step, new):
        doubts = mechanics.faults.doubts(old.memory, new.memory, outcome)
        anywhere = global_max(mesh.comm, [faces.any() for faces in doubts.values()])
        for is_anywhere, (text, faces) in zip(anywhere, doubts.items(), strict=True):
            if is_anywhere:
                warn(text, text.format(place=worst_place(mesh.comm, faces, mesh.faces.centres)))


def max_slip_rate(comm: MPI.Comm, state: State) -> float:
    """Give it over all ranks, or 0 if no law follows the rate."""
    if state.deformation is None or "slip_rate" not in state.deformation.memory:
        return 0.0
    return float(global_max(comm, state.deformation.memory["slip_rate"].max(initial=0.0)))


def _outcome(mechanics: Mechanics, step: TimeStep, new: Deformation) -> Outcome | None:
    old = step.old.deformation
    assert old is not None and step.loading is not None
    conditions = mechanics.conditions(step.loading, old)
    if not isinstance(conditions, LawConditions):
        return None
    return conditions.outcome(new.contact.states, new.contact.traction, mechanics.gap(new, old))
