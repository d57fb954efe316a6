"""Turn a state into the fields that are written out."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._flow.laws.density import DENSITY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import FlowState
from pmfrac._mechanics import element
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._parallel.collective import Rows
from pmfrac._records import Geometry, Snapshot
from pmfrac._simulation.history import History, slip_tendency
from pmfrac._simulation.probes import Probes

Fields = dict[str, Floats]


class FieldMaker:
    """Knows the output's geometry, and samples states on it."""

    def __init__(self, stepper: Stepper, history: History, probes: Probes) -> None:
        self._stepper, self._history, self._probes = stepper, history, probes
        mesh, mechanics = stepper.domain.mesh, stepper.mechanics
        # Even without mechanics, the rock is drawn with its fractures cut open.
        self._space = space = DisplacementSpace(mesh) if mechanics is None else mechanics.space
        coordinates, keys = (
            space.node_table()
            if mechanics is None
            else (mechanics.node_coordinates, mechanics.node_keys)
        )
        numbering, faces = space.numbering, mesh.faces
        is_bubble = (mesh.point_fractures[numbering.points[: numbering.owned]] >= 0) & (
            mesh.dimension == 3
        )
        self._nodes = np.flatnonzero(~is_bubble)
        rows = Rows.from_keys(mesh.comm, keys[self._nodes])
        positions = np.zeros(numbering.owned, dtype=np.int64)
        positions[self._nodes] = rows.positions
        self.geometry = Geometry(
            dimension=mesh.dimension,
            axisymmetric=mesh.axisymmetric,
            nodes=rows,
            node_coordinates=coordinates[self._nodes],
            cells=mesh.cell_rows,
            cell_nodes=numbering.with_ghosts(positions)[
                space.cell_nodes[mesh.owned_cells, : space.quadratic]
            ],
            faces=faces.rows,
            face_vertices=faces.corners[: faces.owned],
            face_sizes=faces.sizes[: faces.owned],
            face_fractures=faces.fractures[: faces.owned],
            fracture_names=faces.names,
        )

    def snapshot(self, state: State) -> Snapshot:
        """Give all the fields of a state."""
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        count = len(self._stepper.domain.mesh.owned_cells)
        nodes: Fields = {}
        cells: Fields = {}
        faces = {"aperture": self._history.aperture(state)}
        displacement, heat = None, self._stepper.heat
        dilation = heat.dilation(state.heat.acting) if heat and state.heat else 0.0
        if mechanics is not None and state.deformation is not None:
            displacement = self._space.nodal(state.deformation.unknowns)
            nodes["displacement"] = displacement[self._nodes]
            cells["stress"] = mechanics.stress.total(displacement, state.pressure[:count], dilation)
            jump, contact = mechanics.jump(state.deformation), state.deformation.contact
            faces |= {
                "opening": mechanics.opening(state.deformation),
                "slip": np.linalg.norm(jump[:, 1:], axis=1),
                "normal_traction": contact.traction[:, 0],
                "shear_traction": np.linalg.norm(contact.traction[:, 1:], axis=1),
                "state": contact.states,
            }
        coupled = {} if flow is None or state.flow is None else _fluid_fields(flow, state.flow)
        if heat is not None and state.heat is not None:
            coupled["temperature"] = state.heat.temperature[heat.network.coupled]
        for name, values in (coupled | {"equivalent_pressure": state.pressure}).items():
            cells[name], faces[name] = values[:count], values[count:]
        if flow is not None and state.flow is not None:
            tensors = flow.network.media.rock.elements.tensors[flow.network.mesh.owned_cells]
            cells["porosity"] = flow.medium.porosity(state.flow.expansion)
            cells["permeability"] = np.einsum("nii->n", tensors) / tensors.shape[1]
            cells["permeability"] *= flow.medium.permeability_factors(state.flow.expansion)
            if self._stepper.settling is not None:
                cells["permeability"] *= self._stepper.settling.permeability_factors(state)
        if mechanics is not None and displacement is not None:
            frames = self._space.mesh.faces.frames[: len(jump)]
            faces |= {
                "slip_tendency": slip_tendency(contact.traction, mechanics.modulus),
                "first_slip_time": self._history.first_slip_time.copy(),
                "normal": frames[:, 0],
                "jump": np.einsum("fi,fix->fx", jump, frames),
                "traction": np.einsum("fi,fix->fx", contact.traction, frames),
                "nodal_jump": self._nodal_jump(displacement),
            }
            assert mechanics is not None and state.deformation is not None
            faces |= mechanics.faults.fields(state.deformation.memory, contact.traction[:, 0])
        probes, domain = self._probes.sample(state, displacement, cells), self._stepper.domain
        cells["original_cell"] = domain.original_cells[domain.mesh.owned_cells]
        return Snapshot(state.time, nodes, cells, faces, probes)

    def _nodal_jump(self, displacement: Floats) -> Floats:
        """Give the jump at each face's vertices, and then at its edges' midpoints."""
        mesh = self._space.mesh
        faces = mesh.faces
        spans = element.node_corners(mesh.dimension - 1)
        jump = np.zeros((faces.owned, len(spans), mesh.dimension))
        for cells, sign in zip(faces.cells[: faces.owned].T, (1, -1), strict=True):
            matches = faces.vertices[: faces.owned, :, None] == mesh.cell_vertices[cells, None]
            in_cell = (spans.astype(int) @ matches) > 0
            places = (
                (in_cell[:, :, None] == element.node_corners(mesh.dimension))
                .all(axis=3)
                .argmax(axis=2)
            )
            jump += sign * displacement[self._space.cell_nodes[cells[:, None], places]]
        return jump


def _fluid_fields(flow: Flow, state: FlowState) -> Fields:
    fields = flow.fluids.fields(state.unknowns)
    if flow.fluids.is_compressible:
        pressures = state.unknowns[0] + flow.fluids.own.state(state.unknowns).offsets
        densities = flow.fluids.table(pressures, state.temperature)[DENSITY]
        for phase, law, own in zip(
            flow.fluids.quantities, flow.fluids.laws, densities, strict=True
        ):
            fields[f"density_{phase}"] = law.density * own
    return {name: values[flow.network.coupled] for name, values in fields.items()}
