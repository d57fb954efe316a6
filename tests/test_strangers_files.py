"""Whole runs from files as other people make them, on a square whose answer is known."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import run

from pmfrac import InputError

pytestmark = pytest.mark.mpi

NODES = {1: (0, 0), 2: (1, 0), 3: (1, 0.5), 4: (0, 0.5), 5: (1, 1), 6: (0, 1)}
NAMES = {(1, 1): "bottom", (1, 2): "top", (1, 3): "joint", (2, 4): "rock"}
# Rows of (gmsh's element type, physical tag, nodes).
LINES = [(1, 1, (1, 2)), (1, 2, (5, 6)), (1, 3, (4, 3))]
CELLS = [(2, 4, (1, 2, 3)), (2, 4, (1, 3, 4)), (2, 4, (4, 3, 5)), (2, 4, (4, 5, 6))]
OPTIONS = """-mesh block.msh
-fractures joint
-rock_young 4e9
-rock_poisson 0
-fracture_friction 0.6
-bc_bottom_ux 0
-bc_bottom_uy 0
-bc_top_ux 0
-bc_top_traction 0,-4e6
"""


def mesh_text(nodes=NODES, names=NAMES, elements=LINES + CELLS, number=lambda node: node):
    sections = {
        "PhysicalNames": [
            f'{dimension} {tag} "{name}"' for (dimension, tag), name in names.items()
        ],
        "Nodes": [f"{number(node)} {x} {y} 0" for node, (x, y) in nodes.items()],
        "Elements": [
            f"{row} {kind} 2 {tag} {tag or 99} " + " ".join(str(number(node)) for node in corners)
            for row, (kind, tag, corners) in enumerate(elements, start=1)
        ],
    }
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(
        "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])
        for name, rows in sections.items()
        if rows
    )


def solve(folder, mesh, options):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "block.msh").write_text(mesh, encoding="utf-8")
        (folder / "my block.msh").write_text(mesh, encoding="utf-8")
        (folder / "plain.opts").write_text(OPTIONS)
        (folder / "case.opts").write_bytes(
            options if isinstance(options, bytes) else options.encode()
        )
    MPI.COMM_WORLD.Barrier()
    return run(folder / "out", {"options_file": folder / "case.opts"})


def assert_compressed_evenly(results):
    assert results.fractures["normal_traction"] == pytest.approx([4e6])
    np.testing.assert_allclose(
        results.rock_field("displacement")[:, 1], -1e-3 * results.points[:, 1], atol=1e-12
    )


MESHES = {
    "plain": (mesh_text(), OPTIONS),
    "gaps in node numbers": (mesh_text(number=lambda node: 1000 - 7 * node), OPTIONS),
    "unused node": (mesh_text(nodes=NODES | {7: (5, 5)}), OPTIONS),
    "either orientation": (mesh_text(elements=[*LINES, (2, 4, (3, 2, 1)), *CELLS[1:]]), OPTIONS),
    "elements in no group": (
        mesh_text(elements=[(15, 0, (1,)), (1, 0, (2, 3)), *LINES, *CELLS]),
        OPTIONS,
    ),
    "unnamed groups": (
        mesh_text(names={}),
        OPTIONS.replace("bottom", "1").replace("top", "2").replace("joint", "3"),
    ),
    "spaces and accents": (
        mesh_text(names=NAMES | {(1, 2): "côté haut"}),
        OPTIONS.replace("top", "côté_haut"),
    ),
    "one tag in two dimensions": (
        mesh_text(
            names={(1, 1): "bottom", (1, 2): "top", (1, 3): "joint", (2, 1): "rock"},
            elements=LINES + [(2, 1, corners) for _, _, corners in CELLS],
        ),
        OPTIONS,
    ),
}


@pytest.mark.parametrize("name", MESHES)
def test_forms_of_a_mesh(shared_path, name):
    assert_compressed_evenly(solve(shared_path, *MESHES[name]))


OPTION_FILES = {
    "byte-order mark": OPTIONS.encode("utf-8-sig"),
    "UTF-16 and CRLF": OPTIONS.replace("\n", "\r\n").encode("utf-16"),
    "Latin-1 comment": ("# contrainte imposée\n" + OPTIONS).encode("latin-1"),
    "tabs and letter case": OPTIONS.replace(" ", "\t").replace("rock_young", "Rock_Young"),
    "spaced units and a typographic minus": OPTIONS.replace("0,-4e6", "0, −4 MPa"),
    "Fortran exponent": OPTIONS.replace("4e9", "4.0D+9"),
    "quoted path": OPTIONS.replace("block.msh", '"my block.msh"'),
    "nested": "-options_file plain.opts\n",
}


@pytest.mark.parametrize("name", OPTION_FILES)
def test_forms_of_an_options_file(shared_path, name):
    assert_compressed_evenly(solve(shared_path, mesh_text(), OPTION_FILES[name]))


BROKEN = {
    "degenerate": mesh_text(
        nodes=NODES | {7: (0.5, 0)}, elements=[*LINES, *CELLS, (2, 4, (1, 7, 2))]
    ),
    "[Dd]uplicate|without sharing": mesh_text(
        nodes=NODES | {7: NODES[3], 8: NODES[4]},
        elements=[*LINES, *CELLS[:2], (2, 4, (8, 7, 5)), (2, 4, (8, 5, 6))],
    ),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_broken_meshes_are_refused_with_a_position(shared_path, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        solve(shared_path, BROKEN[cause], OPTIONS)
    assert "(" in str(refusal.value)
