"""The rock's permeability: its tensors, and the factor by which they follow the state."""

from collections.abc import Callable, Mapping

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import Expression, Rock
from pmfrac._errors import InputError
from pmfrac._mesh.bedding import COLUMNS, ROWS, biot_tensors, excess_across
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.in_situ import with_in_situ_stress
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import global_max, shared_errors, worst_place

_SAME_SHAPE = 1e-6


def resting_tensors(domain: Domain) -> Floats:
    """Give those of all local cells at the initial porosity and in the pre-stress (collective)."""
    rock, state = domain.rock, {}
    if "porosity" in _states(rock):
        state["porosity"] = rock.values(lambda record: record.porosity)
    if "mean_effective_stress" in _states(rock):
        state["mean_effective_stress"] = _resting_stress(domain)
    return _tensors(rock.in_state(state), domain.mesh)


class Permeability:
    """That of this rank's cells. A state has an array over them for each of `states`."""

    def __init__(self, domain: Domain, resting: Floats) -> None:
        self._mesh, self._resting = domain.mesh, resting[domain.mesh.owned_cells]
        self._rock = domain.rock.at(domain.mesh.owned_cells)
        self.states = _states(domain.rock)
        self._first = self._resting[:, 0, 0]

    def factors(self, state: Mapping[str, Floats]) -> Floats:
        """Give the permeability over the resting one, or nan if it is not positive (collective)."""
        if not self.states:
            return np.ones(len(self._first))
        rock = self._rock.in_state(state)
        along = rock.values(lambda record: record.permeability[0].unchecked())
        across = excess_across(
            rock,
            self._mesh,
            along,
            lambda record: record.permeability_normal and record.permeability_normal.unchecked(),
        )
        factors = (along + across[:, 0]) / self._first
        return np.where(factors > 0, factors, np.nan)

    def check(self, state: Mapping[str, Floats]) -> None:
        """Refuse values out of range, and tensors that have changed their shape (collective)."""
        if not self.states:
            return
        tensors = _tensors(self._rock.in_state(state), self._mesh)
        scaled = tensors * (self._first / tensors[:, 0, 0])[:, None, None]
        roots = np.sqrt(np.einsum("nii->ni", self._resting))
        changes = np.abs(scaled - self._resting) / (roots[:, :, None] * roots[:, None])
        changes = changes.max(axis=(1, 2), initial=0.0)
        if global_max(self._mesh.comm, changes.max(initial=0.0)) > _SAME_SHAPE:
            raise InputError(
                "the components of -rock_permeability, and -rock_permeability_normal, must follow "
                "the state by one common factor, but their ratios have changed at "
                f"{worst_place(self._mesh.comm, changes, self._rock.points)}"
            )


def _states(rock: Material[Rock]) -> frozenset[str]:
    return rock.states(lambda record: (*record.permeability, record.permeability_normal))


def _resting_stress(domain: Domain) -> Floats:
    """Give the mean of the effective pre-stress, with compression positive."""
    mesh = domain.mesh
    # An in-situ stress still waits for the flow's pressures. Without any, it is the total one.
    rock = with_in_situ_stress(domain, np.zeros(len(mesh.owned_cells))).rock
    diagonal = np.zeros((len(rock.kinds), 3))
    with shared_errors(mesh.comm):
        for record, chosen in rock.parts():
            for axis, value in enumerate((record.prestress or ())[:3]):
                diagonal[chosen, axis] = rock.evaluate(value, chosen)
    if domain.case.site.stress is not None:
        pressure = rock.values(lambda record: record.initial_pressure or record.initial_pressure_nw)
        diagonal += biot_tensors(rock, mesh)[:, :3] * pressure[:, None]
    return np.asarray(0.0 - diagonal.mean(axis=1))


def _tensors(rock: Material[Rock], mesh: LocalMesh) -> Floats:
    return rock_tensors(
        rock, mesh, lambda record: record.permeability, lambda record: record.permeability_normal
    )


def rock_tensors(
    rock: Material[Rock],
    mesh: LocalMesh,
    pick: Callable[[Rock], tuple[Expression, ...]],
    across: Callable[[Rock], Expression | None],
) -> Floats:
    """Evaluate a tensor that has its components, or a value across the bedding (collective)."""
    dimension = mesh.dimension
    tensors = np.zeros((len(rock.kinds), dimension, dimension))
    entries = [*zip(range(dimension), range(dimension), strict=True), (0, 1), (0, 2), (1, 2)]
    with shared_errors(mesh.comm):
        for record, chosen in rock.parts():
            given = pick(record) * (dimension if len(pick(record)) == 1 else 1)
            for (row, column), expression in zip(entries, given, strict=False):
                values = rock.evaluate(expression, chosen)
                tensors[chosen, row, column] = tensors[chosen, column, row] = values
    if rock.anywhere(across):
        excess = np.zeros((len(tensors), 3, 3))
        excess[:, ROWS, COLUMNS] = excess[:, COLUMNS, ROWS] = excess_across(
            rock, mesh, tensors[:, 0, 0], across
        )
        tensors += excess[:, :dimension, :dimension]
    return tensors
