"""Cases built from text, against a fixed list of groups."""

import pytest

from pmfrac._case import build_case, read_options

GROUPS = [
    ("sand", 1, 2),
    ("shale", 2, 2),
    ("left", 1, 1),
    ("Tunnel Wall", 2, 1),
    ("faille_é", 3, 1),
    ("fault", 4, 1),
    ("7", 7, 1),
    ("7", 7, 0),
    ("pin", 8, 0),
    ("left_fracture", 9, 1),
]
BASE = """
-mesh block.geo
-fractures fault
-physics mechanics,two_phase
-rock_young 4e9
-rock_poisson 0.2
-rock_porosity 0.15
-rock_permeability 1e-15
-rock_capillary corey
-rock_capillary_scale 2e8
-fracture_friction 0.5
-fracture_aperture 1e-3
-fracture_transmissibility 1e-9
-fracture_capillary corey
-fracture_capillary_scale 100
-viscosity_nw 2e-5
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("case").resolve()
    (path / "block.geo").touch()
    return path


@pytest.fixture(scope="module")
def build(folder):
    """Build the two-phase case above, with more lines and without some options."""

    def build(text="", *arguments, without=(), dimension=2, encoding="utf-8"):
        base = [line for line in BASE.split("\n") if line.partition(" ")[0][1:] not in without]
        (folder / "base.opts").write_text("\n".join(base))
        (folder / "more.opts").write_bytes(text if type(text) is bytes else text.encode(encoding))
        files = ["-options_file", folder / "base.opts", "-options_file", folder / "more.opts"]
        groups = [(name, number, each + dimension - 2) for name, number, each in GROUPS]
        return build_case(read_options([*map(str, files), *arguments]), dimension, groups)

    return build
