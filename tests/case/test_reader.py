import codecs
import shlex

import pytest

from pmfrac._case import limits, read_options
from pmfrac._errors import InputError

CLEAN = "-rock_young 5e9\n-rock_prestress -1e6,-2e6,-x*2\n-bc_left_load 4e6 # café\n"
MESSY = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": "\t" + CLEAN.replace(" ", "\t"),
    "upper case": CLEAN.upper(),
    "typographic minus": CLEAN.replace("-", "−"),
    "en dash": CLEAN.replace("-", "–"),
    "spaces": "-rock_young 5 GPa\n-rock_prestress -1 MPa, -2 MPa, -x * 2\n-bc_left_load 4 MPa",
    "one line": "-rock_young 5.0D+9 -rock_prestress -1e6,-2e6, -x*2 -bc_left_load 4e6#it's",
    "equals": "--rock_young=5e9\n-rock_prestress = -1e6,-2e6,-x*2\n-bc_left_load=4 MPa",
    "quotes": "-rock_young '5 GPa'\n-rock_prestress \"-1e6, -2e6, -x*2\"\n-bc_left_load “4e6”",
    "continued": CLEAN.replace(",", ", \\\n  "),
}


@pytest.mark.mpi
@pytest.mark.parametrize("form", MESSY)
def test_messy_files_give_the_clean_result(build, form):
    case = build(MESSY[form])
    rock = case.rock(frozenset())
    assert rock.young.constant == 5e9
    assert [each([[3.0, 0.0]])[0] for each in rock.prestress] == [-1e6, -2e6, -6]
    assert case.boundaries["left", 1].load.constant == 4e6


def test_the_command_line_wins_and_may_be_split_by_the_shell(build):
    case = build(
        "-rock_young 1", *shlex.split("-rock_young 2 GPa -gravity 0, -9.81 -density_nw 1 -check")
    )
    assert (case.rock(frozenset()).young.constant, case.gravity) == (2e9, (0, -9.81))
    assert case.check


@pytest.mark.parametrize("path", ['"my meshes/a #1.geo"', "'my meshes\\a #1.geo'"])
def test_nested_files_have_their_own_folders(tmp_path, path):
    (tmp_path / "inner dir" / "my meshes").mkdir(parents=True)
    mesh = tmp_path / "inner dir" / "my meshes" / "a #1.geo"
    mesh.touch()
    (tmp_path / "inner dir" / "b.opts").write_text(f"-mesh {path}\n-ksp_rtol 2\n-ksp_atol 2")
    (tmp_path / "a.opts").write_text("-ksp_rtol 1\n-options_file inner dir/b.opts\n-ksp_atol 3")
    raw = read_options(["-ksp_max_it", "4", "-options_file", str(tmp_path / "a.opts")])
    assert (raw.name, raw.mesh_path()) == ("a", mesh.resolve())
    assert raw.petsc == {"ksp_rtol": "2", "ksp_atol": "3", "ksp_max_it": "4"}


def test_petsc_options_are_passed_on_as_petsc_reads_them():
    words = "-log_view :Log.txt -Flow_SNES_monitor -coupling_snes_type Anderson -info"
    words += " -contact_ksp_rtol 1.0D−9 -stiffness_mat_mumps_icntl_7 -1 -flow_scheme hfv"
    assert read_options(words.split()).petsc == {
        "log_view": ":Log.txt",
        "flow_snes_monitor": None,
        "coupling_snes_type": "anderson",
        "info": None,
        "contact_ksp_rtol": "1.0e-9",
        "stiffness_mat_mumps_icntl_7": "-1",
    }


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("rock_yuong", "rock_young"),
        ("rock_youngs_modulus", "rock_young"),
        ("rock_shale_poison", "rock_shale_poisson"),
        ("rok_young", "rock_young"),
        ("fracture", "fractures"),
        ("fracture_fricton", "fracture_friction"),
        ("bc_top_pressure", "bc_top_pressure_w"),
        ("bc_tunnel_wall_laod", "bc_tunnel_wall_load"),
        ("time-end", "time_end"),
        ("contact_methd", "contact_method"),
        ("flow_sens_monitor", "flow_snes_monitor"),
        ("options_fiel", "options_file"),
        ("prob_a", "probe_a"),
    ],
)
def test_a_misspelt_name_is_refused_before_the_mesh_is_read(wrong, right):
    with pytest.raises(InputError, match=rf"unknown option -{wrong}; did you mean -{right}\?"):
        read_options([f"-{wrong}", "1"])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rock_young 1", "options start with a dash"),
        ('-mesh "a.geo', "quotation mark is not closed"),
        ("-mesh absent.geo", "absent.geo does not exist"),
        ("-mesh " + "a" * 1000, "does not exist"),
        ("-mesh " + "a/" * 5000, "longer than the limit"),
        ("-output_times " + "1," * limits.LIST_VALUES + "1", "longer than the limit"),
        ("-mesh .", "not a regular file"),
        ("-options_file absent.opts", "absent.opts does not exist"),
        ("-options_file more.opts", "includes itself"),
        ("-rock_young", "a value is missing"),
        ("-rock_poisson 0,25", "decimals take a point"),
        ("-rock_young 4mm", "wrong unit"),
        ("-rock_prestress -16,-12,-12 MPa", "give each its unit"),
        ("-output_times 1,10year", "give each its unit"),
        ("-" + "a_" * 5000, "longer than the limit"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals_name_file_line_and_cause(build, line, cause):
    with pytest.raises(InputError, match=rf"more\.opts, line 3: .*{cause}"):
        build(f"# comment\r\n\r\n{line}")


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"\x89HDF\0\0\x01", "not a text file"), (b"#" * (limits.FILE_BYTES + 1), "larger than")],
    ids=["binary", "huge"],
)
def test_files_that_are_not_options(build, data, cause):
    with pytest.raises(InputError, match=cause):
        build(data)


@pytest.mark.parametrize(
    ("depth", "repeats", "cause"), [(40, 1, "nest deeper than the limit"), (30, 2, "1,000 files")]
)
def test_nesting_is_bounded(tmp_path, depth, repeats, cause):
    for level in range(depth):
        (tmp_path / f"{level}.opts").write_text(f"-options_file {level + 1}.opts\n" * repeats)
    (tmp_path / f"{depth}.opts").touch()
    with pytest.raises(InputError, match=cause):
        read_options(["-options_file", str(tmp_path / "0.opts")])


def test_help_needs_no_valid_case():
    assert read_options(["-nonsense", "-help"]).wants_help
    assert not read_options([]).wants_help
