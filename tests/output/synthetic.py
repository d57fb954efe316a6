"""A made-up run whose every value is a formula of position and time."""

from itertools import permutations, product
from types import SimpleNamespace

import h5py
import numpy as np
from mpi4py import MPI

from pmfrac._output.writer import ResultWriter
from pmfrac._parallel.collective import Rows
from pmfrac._records import Geometry, SavedState, Snapshot

VTK_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]

# Parallel HDF5 is tested only where h5py has it.
PARTED_LAYOUTS = ["parts", *["parallel"] * h5py.get_config().mpi]


def simplices(dimension, divisions):
    """Cut the unit square or cube into simplices; return their corners' coordinates."""
    origins = np.array(list(product(range(divisions), repeat=dimension)))
    axes = np.eye(dimension)
    paths = [
        np.vstack([np.zeros(dimension), axes[list(order)].cumsum(axis=0)])
        for order in permutations(range(dimension))
    ]
    corners = (origins[:, None, None] + np.array(paths)).reshape(-1, dimension + 1, dimension)
    flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[flipped, :2] = corners[flipped, 1::-1]
    return corners / divisions


class Run:
    """The unit square or cube, with fracture k on the middle half of the plane x_k = 1/2."""

    def __init__(
        self,
        comm=MPI.COMM_SELF,
        dimension=2,
        names=("east", "north"),
        divisions=4,
        layout="auto",
        group=1,
    ):
        self.wishes = SimpleNamespace(layout=layout, group=group)
        self.comm, self.dimension = comm, dimension
        corners = simplices(dimension, divisions)
        middles = corners[:, VTK_EDGES[: 3 * (dimension - 1)]].mean(axis=2)
        nodes = np.concatenate([corners, middles], axis=1)
        self.points, cells = np.unique(nodes.reshape(-1, dimension), axis=0, return_inverse=True)
        self.cells = cells.reshape(len(corners), -1)
        self.centres = corners.mean(axis=1)
        patch = 0.25 + simplices(dimension - 1, divisions) / 2
        planes = np.array([np.insert(patch, axis, 0.5, axis=2) for axis in range(dimension)])
        self.faces = planes[: len(names)].reshape(-1, dimension, dimension)
        self.sizes = np.full(len(self.faces), 0.5 ** (dimension - 1) / len(patch))
        self.fractures = np.repeat(np.arange(len(names)), len(patch))
        nodes, cells, faces = map(self.deal, (self.points, self.cells, self.faces))
        self.geometry = Geometry(
            dimension=dimension,
            axisymmetric=False,
            nodes=nodes,
            node_coordinates=self.points[nodes.positions],
            cells=cells,
            cell_nodes=self.cells[cells.positions],
            faces=faces,
            face_vertices=self.faces[faces.positions],
            face_sizes=self.sizes[faces.positions],
            face_fractures=self.fractures[faces.positions],
            fracture_names=tuple(names),
        )

    def deal(self, table):
        """Shuffle the rows among the ranks. Of three or more ranks, rank 0 gets none."""
        first = int(self.comm.size > 2)
        owners = first + np.arange(len(table)) % (self.comm.size - first)
        order = np.random.default_rng(0).permutation(len(table))
        return Rows(self.comm, order[owners == self.comm.rank], len(table))

    def node_fields(self, time):
        return {"displacement": self.points**2 * (1 + time) / 3000}

    def cell_fields(self, time):
        x, y = self.centres.T[:2]
        return {
            "stress": np.outer(-1e6 * (1 + x + time), np.arange(1, 7) / 7),
            "pressure_w": 1e5 * np.pi * (y + time),
            "saturation_nw": x * y,
        }

    def face_fields(self, time):
        centres = self.faces.mean(axis=1)
        radius = np.linalg.norm(centres - 0.5, axis=1)
        return {
            "aperture": 1e-3 * (1 + time) * (1 - radius),
            "opening": 1e-4 * radius,
            "slip": 1e-3 * time * np.sqrt(0.2 - radius**2),
            "normal_traction": 1e7 * radius,
            "shear_traction": 3e6 * radius,
            "state": np.digitize(radius, [0.1, 0.2]),
            "pressure_w": 1e5 * np.exp(radius),
            "first_slip_time": np.where(radius > 0.2, time, np.nan),
            "jump": centres * 1e-300,
            "nodal_jump": self.faces * time,
        }

    def probe(self, time):
        x = np.linspace(0, 1, 7)
        return {"x": x, "y": x / 3, "z": 0 * x, "pressure_w": 1e5 * np.pi * (x / 3 + time)}

    def snapshot(self, time):
        def own(fields, rows):
            return {name: values[rows.positions] for name, values in fields.items()}

        return Snapshot(
            time,
            own(self.node_fields(time), self.geometry.nodes),
            own(self.cell_fields(time), self.geometry.cells),
            own(self.face_fields(time), self.geometry.faces),
            {"line": self.probe(time)} if self.comm.rank == 0 else {},
        )

    def state(self, step):
        snapshot = self.snapshot(step / 3)
        arrays = {
            "displacement": (self.geometry.nodes, snapshot.node_fields["displacement"]),
            "slip": (self.geometry.faces, snapshot.face_fields["slip"]),
            "state": (self.geometry.faces, snapshot.face_fields["state"]),
        }
        return SavedState("unit box", arrays, {"step": step})

    def simulate(self, directory, last_step, restart=False, stop_at=None):
        """Step as the simulator does: outputs at even steps, checkpoints at every third."""
        with ResultWriter(self.comm, directory, restart, self.wishes) as writer:
            first = 0
            if writer.resuming:
                first = writer.resume(self.geometry, self.state(0))["step"] + 1
            else:
                writer.begin(self.geometry)
            for step in range(first, last_step + 1):
                writer.add_history(history_row(step))
                if step % 2 == 0:
                    writer.add_snapshot(self.snapshot(step / 3))
                if step % 3 == 0 or step in (stop_at, last_step):
                    writer.write_checkpoint(self.state(step))
                if step == stop_at:
                    writer.add_snapshot(self.snapshot(step / 3))
                    break
            writer.write_summary({"status": "finished" if stop_at is None else "stopped"})


def history_row(step):
    return {"step": step, "time": step / 3, "dt": 1 / 3, "mean_aperture": 1e-3 * np.sqrt(step + 1)}
