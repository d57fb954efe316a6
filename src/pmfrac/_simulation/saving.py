"""Lay states out as arrays that do not depend on the partition, and back."""

from dataclasses import replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._flow.graph.network import Network
from pmfrac._flow.model import Flow
from pmfrac._flow.state import FlowState
from pmfrac._heat.state import HeatState
from pmfrac._mechanics.contact_equations import ContactState
from pmfrac._mechanics.model import Deformation
from pmfrac._parallel.collective import Rows
from pmfrac._simulation.history import History

Arrays = dict[str, tuple[Rows, Floats]]

# Starts the names of the fault laws' state, which only runs with such laws have.
_LAW = "law_"


class StateLayout:
    """The names and shapes here are format version 1 of the checkpoint."""

    def __init__(self, stepper: Stepper, history: History) -> None:
        self._stepper, self._history = stepper, history
        mesh, mechanics, flow = stepper.domain.mesh, stepper.mechanics, stepper.flow
        self._faces = mesh.faces.rows
        points = np.append(mesh.owned_cells, mesh.faces.points[: mesh.faces.owned])
        self._coupled = Rows.from_keys(mesh.comm, mesh.point_keys[points])
        if mechanics is not None:
            self._nodes = Rows.from_keys(
                mesh.comm, mechanics.node_keys[: mechanics.space.numbering.owned]
            )
        if flow is not None:
            self._flow_nodes = _node_rows(flow.network)
        if stepper.heat is not None:
            self._heat_nodes = _node_rows(stepper.heat.network)

    def lasting(self) -> Arrays:
        """Give the arrays, themselves and not copies, that outlive each step."""
        arrays = {
            "initial_volumes": (self._coupled, self._stepper.initial_volumes),
            "initial_jump": (self._faces, self._history.initial_jump),
            "first_slip_time": (self._faces, self._history.first_slip_time),
        }
        if (flow := self._stepper.flow) is not None:
            arrays["initial_equivalent_pressure"] = (
                self._flow_nodes,
                flow.equations.initial_equivalent,
            )
        return arrays

    def pack(self, state: State, prefix: str) -> Arrays:
        """Copy a state's arrays."""
        arrays = {"equivalent_pressure": (self._coupled, state.pressure)}
        if state.deformation is not None:
            dimension = self._stepper.domain.mesh.dimension
            arrays["displacement"] = (
                self._nodes,
                state.deformation.unknowns.reshape(-1, dimension),
            )
            arrays["traction"] = (self._faces, state.deformation.contact.traction)
            arrays["contact_state"] = (self._faces, state.deformation.contact.states)
            for name, values in state.deformation.memory.items():
                arrays[_LAW + name] = (self._faces, values)
        if state.flow is not None and self._stepper.flow is not None:
            # Format 1 has a saturation even for a single phase.
            fields = {"saturation": np.ones(len(state.flow.expansion))}
            fields |= zip(_names(self._stepper.flow), state.flow.unknowns, strict=True)
            fields["expansion"] = state.flow.expansion
            arrays |= {name: (self._flow_nodes, values) for name, values in fields.items()}
            network = self._stepper.flow.network
            walls = np.zeros((len(network.mesh.faces.points), 2))
            walls[network.wall_faces, network.wall_sides] = state.flow.wall_capillary
            arrays["wall_capillary"] = (self._faces, walls[: network.mesh.faces.owned])
        if state.heat is not None:
            arrays["temperature"] = (self._heat_nodes, state.heat.temperature)
            arrays["acting_temperature"] = (self._heat_nodes, state.heat.acting)
            if self._stepper.heat and state.flow is not None:
                own = self._stepper.heat.fluid_temperature(state.heat, state.flow)
                arrays["fluid_temperature"] = (self._flow_nodes, own)
        return {prefix + name: (rows, values.copy()) for name, (rows, values) in arrays.items()}

    def unpack(self, arrays: Arrays, prefix: str, time: float) -> State:
        """Make a state from arrays that `pack` laid out."""
        values = {
            name.removeprefix(prefix): found
            for name, (_, found) in arrays.items()
            if name.startswith(prefix)
        }
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        deformation = fluids = None
        if mechanics is not None:
            unknowns = values["displacement"].ravel()
            free = unknowns.copy()
            free[mechanics.stiffness.prescribed] = 0.0
            contact = ContactState(
                mechanics.system.restrict(free), values["traction"], values["contact_state"]
            )
            memory = {
                name.removeprefix(_LAW): found
                for name, found in values.items()
                if name.startswith(_LAW)
            }
            deformation = Deformation(unknowns, contact, memory)
        if flow is not None:
            network = flow.network
            walls = np.zeros((network.owned, 2))
            walls[network.coupled[len(network.mesh.owned_cells) :]] = values["wall_capillary"]
            capillary = network.numbering.with_ghosts(walls)[
                network.walls.targets, network.wall_sides
            ]
            unknowns = np.array([values[name] for name in _names(flow)])
            fluids = FlowState(unknowns, values["expansion"], capillary)
        temperatures = None
        if (heat := self._stepper.heat) is not None:
            temperatures = HeatState(values["temperature"], values["acting_temperature"])
            if fluids is not None and heat.acts_on_flow:
                warmth = heat.restored_warmth(values["fluid_temperature"], temperatures.acting)
                fluids = replace(fluids, warmth=warmth)
        return State(time, values["equivalent_pressure"], deformation, fluids, heat=temperatures)


def _node_rows(network: Network) -> Rows:
    numbering, own = network.numbering, slice(network.owned)
    keys = 3 * network.mesh.point_keys[numbering.points[own]] + numbering.places[own]
    return Rows.from_keys(network.mesh.comm, keys)


def _names(flow: Flow) -> tuple[str, ...]:
    return ("pressure", *flow.fluids.further)
