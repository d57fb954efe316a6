"""A change of units or of frame must change only what it should."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from pmfrac._arrays import Floats
from pmfrac._gmsh import gmsh_session
from pmfrac._parallel.collective import on_root
from pmfrac.verify._shared.plane_cases import difference, network_mesh
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

# A mouth, an X junction, a T junction and tips.
_FRACTURES = [(0.3, 0, 0.65, 0.7), (0.15, 0.35, 0.85, 0.35), (0.7, 0.35, 0.85, 0.15)]


@dataclass(frozen=True)
class _Change:
    length: float = 1.0
    stress: float = 1.0
    angle: float = 0.0
    shift: float = 0.0

    @property
    def matrix(self) -> Floats:
        cosine, sine = np.cos(self.angle), np.sin(self.angle)
        return self.length * np.array([[cosine, -sine], [sine, cosine]])


_CHANGES = {
    "Lengths times 1e3": _Change(length=1e3),
    "Stresses times 1e-6": _Change(stress=1e-6),
    "Rotated by 0.7 rad": _Change(angle=0.7),
    "Moved by 1e6 m": _Change(shift=1e6),
}


@catches("An aperture that keeps its units", fracture_aperture=1e-4)
def contact_invariance(study: Study) -> None:
    """Three fractures that open, stick and slip, in other units, rotated, and far from the origin.

    Every face's jump and traction must follow dimensional analysis, in as many iterations.
    """
    _compare(study, 0.04, coupled=False, limit=1e-6)


@catches("A permeability that keeps its units", rock_permeability=1e-18)
def coupled_invariance(study: Study) -> None:
    """The same changes, on three fractures through which gas dries the rock.

    Permeability scales as length squared and viscosity as stress, so that times stay as they are.
    """
    _compare(study, 0.12 if study.quick else 0.05, coupled=True, limit=1e-5)


def _compare(study: Study, size: float, coupled: bool, limit: float) -> None:
    mesh = network_mesh(study, (0, 0, 1, 1), _FRACTURES, size)
    flow = _drying if coupled else lambda _: {}
    base = study.run(_contact(_Change()) | flow(_Change()) | {"mesh": mesh})
    study.holds("Faces open, stick and slip", len(set(base.fracture_field("state"))) == 3)
    for name, change in _CHANGES.items():
        results = study.run(_contact(change) | flow(change) | {"mesh": _moved(mesh, change)})
        scales = dict.fromkeys(("slip", "aperture"), change.length)
        scales |= dict.fromkeys(("normal_traction", "shear_traction"), change.stress)
        if coupled:
            scales |= {"pressure_w": change.stress, "saturation_nw": 1.0}
        # The order of the faces depends on their coordinates.
        centres = base.face_vertices.mean(axis=1) @ change.matrix.T + change.shift
        rows = KDTree(results.face_vertices.mean(axis=1)).query(centres)[1]
        differences = [
            difference(results.fracture_field(field)[rows] / scale, base.fracture_field(field))
            for field, scale in scales.items()
        ]
        study.at_most(f"{name}: difference", np.max(differences), limit)
        work = [
            run.summary["steps"] if coupled else run.summary["iterations"]["contact"]
            for run in (results, base)
        ]
        study.near(f"{name}: {'steps' if coupled else 'iterations'}", *work)


def _moved(mesh: Path, change: _Change) -> Path:
    """Transform the nodes, since meshing anew would give other cells."""
    path = mesh.with_name("moved.msh")
    rows = np.eye(3, 4)
    rows[:2, :2], rows[:2, 3] = change.matrix, change.shift

    def write() -> None:
        with gmsh_session("Gmsh cannot move the mesh", {"Mesh.Binary": 1}) as gmsh:
            gmsh.merge(str(mesh))
            gmsh.model.mesh.affineTransform(rows.ravel())
            gmsh.write(str(path))

    on_root(MPI.COMM_WORLD, write)
    return path


def _contact(change: _Change) -> dict[str, Any]:
    megapascal, turn = 1e6 * change.stress, 2 * change.angle
    prestress = np.array([np.cos(turn) - 5, -np.cos(turn) - 5, -4, np.sin(turn)]) / 2
    return {
        "fractures": "fractures",
        "rock_young": 5000 * megapascal,
        "rock_poisson": 0.25,
        "rock_prestress": prestress * megapascal,
        "fracture_friction": 0.7,
        "fracture_pressure": 0.8 * megapascal,
        "fracture_aperture": 1e-4 * change.length,
        "bc_top_ux": 0,
        "bc_top_uy": 0,
        "bc_left_load": 6 * megapascal,
        "bc_right_load": 6 * megapascal,
        "bc_bottom_load": 0.2 * megapascal,
    }


def _drying(change: _Change) -> dict[str, Any]:
    megapascal = 1e6 * change.stress
    return {
        "physics": "mechanics,two_phase",
        "rock_biot_modulus": 2000 * megapascal,
        "fracture_friction": 0.4,
        "rock_porosity": 0.15,
        "rock_permeability": 1e-18 * change.length**2,
        "rock_capillary": "corey",
        "rock_capillary_scale": 20 * megapascal,
        "rock_initial_pressure": megapascal,
        "fracture_transmissibility": 1e-10 * change.length,
        "fracture_capillary": "corey",
        "fracture_capillary_scale": 0.01 * megapascal,
        "viscosity_w": 1e-3 * change.stress,
        "viscosity_nw": 2e-5 * change.stress,
        "bc_bottom_pressure_nw": 0.1 * megapascal,
        "bc_bottom_saturation_nw": 0.3,
        "bc_bottom_fracture_saturation_nw": 0.999,
        "bc_top_pressure_w": megapascal,
        "time_end": "1hour",
        "time_step": "10min",
        "time_step_growth": 1.6,
    }


STUDIES = [contact_invariance, coupled_invariance]
