import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from pmfrac._case import help_text
from pmfrac._case.names import SECTIONS, is_petsc_option
from pmfrac._case.reference import refreshed_manual
from pmfrac._errors import InputError

NOWHERE = frozenset()


def constants(record):
    return {key: value.constant for key, value in vars(record).items() if value is not None}


def test_defaults(build):
    case = build("-time_end 100day -output_times 1year,2day,0,60,48hour -log_view")
    assert (case.name, case.has_mechanics, case.phases) == ("base", True, 2)
    assert (case.time.step, case.time.step_min, case.time.step_max) == (86400, 0.0864, math.inf)
    assert case.output.times == (60, 172800)
    assert case.output.dir == Path.cwd() / "out" / "base"
    assert case.contact.c is None
    assert case.rock(NOWHERE).biot_modulus.constant == math.inf
    expected = {"rock_young": "4e9", "flow_scheme": "auto", "time_step": "86400.0", "log_view": ""}
    assert expected.items() <= case.in_force.items()


def test_a_case_survives_pickling(build, folder):
    (folder / "law.csv").write_text("saturation_w,capillary_pressure\n0,5\n1,0")
    case = build(
        "-rock_young max(1,x)*(0<y<2) -rock_capillary TABLE -rock_capillary_table law.csv\n"
        "-probe_Mid_Line 0,1,1km,1,3 -flow_mobility Centered -flow_model linearized\n"
        "-well_Inj_1_rate 2*t -well_inj_1_group FAULT -well_inj_1_phase nw"
    )
    case = pickle.loads(pickle.dumps(case))
    rock = case.rock(NOWHERE)
    assert rock.young(np.array([[3.0, 1.0]])) == [3]
    assert rock.curves.capillary_table.columns["capillary_pressure"].tolist() == [5, 0]
    assert case.probes["Mid_Line"].tolist() == [[0, 1], [500, 1], [1000, 1]]
    assert (case.flow.mobility, case.flow.model) == ("centred", "linearised")
    assert (case.wells["Inj_1"].group, case.wells["Inj_1"].phase) == (("fault", 1), "nw")


def test_options_of_a_physics_that_is_off_are_ignored(build):
    text = "-bc_left_ux 0 -bc_left_pressure_nw 1 -bc_7_pressure_w 2 -well_a_rate 1 -well_a_group 1"
    mechanics = build(text, "-physics", "mechanics", without=["rock_permeability"])
    assert (list(mechanics.boundaries), mechanics.wells) == ([("left", 1)], {})
    flow = build(text, "-physics", "single_phase", without=["rock_young", "rock_capillary"])
    assert list(flow.boundaries) == [("7", 1)]
    assert constants(flow.boundaries["7", 1].rock) == {"pressure_w": 2}
    assert flow.wells["a"].group == ("sand", 2)


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("-bc_tunnel_wall_load", ("Tunnel Wall", 1)),
        ('"-bc_Tunnel Wall_load"', ("Tunnel Wall", 1)),
        ("-bc_2_load", ("Tunnel Wall", 1)),
        ("-bc_FAILLE_E_load", ("faille_é", 1)),
        ("-bc_faille_e\u0301_load", ("faille_é", 1)),
        ("-bc_7_load", ("7", 1)),
        ("-bc_pin_ux", ("pin", 0)),
        ("-bc_pin_fracture_pressure_w", ("pin", 0)),
    ],
)
def test_groups_are_found_and_keep_the_spelling_of_the_mesh(build, name, group):
    assert list(build(f"{name} 1").boundaries) == [group]


def test_groups_override_and_must_agree(build):
    case = build("-rock_shale_young 1 -rock_2_young 2GPa -rock_sand_young 2e9 -rock_1_poisson 0.3")
    assert case.rock(NOWHERE).young.constant == 4e9
    both = case.rock(frozenset({"sand", "shale"}))
    assert (both.young.constant, both.poisson.constant) == (2e9, 0.3)
    with pytest.raises(InputError, match="-rock_sand_young and -rock_shale_young disagree"):
        build("-rock_sand_young 1 -rock_shale_young 2").rock(frozenset({"sand", "shale"}))


def test_a_value_missing_in_one_group_is_named(build):
    case = build("-rock_sand_young 1", without=["rock_young"])
    assert case.rock(frozenset({"sand"})).young.constant == 1
    with pytest.raises(InputError, match="-rock_young is missing in group shale"):
        case.rock(frozenset({"shale"}))


@pytest.mark.parametrize(
    "name",
    [
        *("mesh", "viscosity_nw", "rock_young", "rock_poisson", "rock_porosity"),
        *("rock_permeability", "rock_capillary", "rock_capillary_scale", "fracture_friction"),
        *("fracture_aperture", "fracture_transmissibility", "fracture_capillary"),
    ],
)
def test_required_options(build, name):
    with pytest.raises(InputError, match=f"-{name} is missing"):
        build(without=[name])


@pytest.mark.parametrize(
    ("rock", "fracture", "expected"),
    [
        ({"pressure_w": 1}, {}, {"pressure_w": 1, "saturation_nw": 0}),
        ({"pressure_w": 1}, {"inflow_nw": 2}, {"inflow_nw": 2}),
        ({"inflow_w": 1}, {"inflow_nw": 2}, {"inflow_w": 1, "inflow_nw": 2}),
        ({"inflow_w": 1}, {"pressure_w": 2}, {"pressure_w": 2, "saturation_nw": 0}),
        ({"pressure_w": 1}, {"pressure_nw": 2}, {"pressure_w": 1, "pressure_nw": 2}),
        (
            {"pressure_nw": 1, "saturation_nw": 0.3},
            {"saturation_nw": 0.9},
            {"pressure_nw": 1, "saturation_nw": 0.9},
        ),
        (
            {"pressure_nw": 1, "saturation_nw": 0.3},
            {"pressure_w": 2},
            {"pressure_w": 2, "saturation_nw": 0.3},
        ),
    ],
)
def test_fractures_inherit_the_condition_of_the_boundary(build, rock, fracture, expected):
    lines = [f"-bc_2_{key} {value}" for key, value in rock.items()]
    lines += [f"-bc_2_fracture_{key} {value}" for key, value in fracture.items()]
    boundary = build("\n".join(lines)).boundaries["Tunnel Wall", 1]
    assert constants(boundary.fracture) == expected
    assert boundary.fracture.fixes_pressure != boundary.fracture.has_inflow
    assert rock.items() <= constants(boundary.rock).items()


def test_the_layer_defaults_to_the_curves_of_the_fracture(build):
    text = "-fracture_relperm power -fracture_relperm_exponent 2 -fracture_layer_relperm_exponent 3"
    fracture = build(text).fracture(frozenset({"fault"}))
    layer = fracture.layer_curves
    assert (layer.relperm, layer.capillary_scale.constant) == ("power", 100)
    assert layer.relperm_exponent_nw.constant == 3
    assert fracture.curves.relperm_exponent_nw.constant == 2


def test_the_initial_non_wetting_pressure_replaces_the_default(build):
    assert build().rock(NOWHERE).initial_pressure.constant == 0
    assert build("-rock_initial_pressure_nw 1").rock(NOWHERE).initial_pressure is None


@pytest.mark.parametrize(
    ("dimension", "text", "expected"),
    [
        (2, "4,5", [4, 5]),
        (2, "4,5,-1", [4, 5, -1]),
        (2, "4,5,6,1", [4, 5, 1]),
        (2, "4,5,6,1,0,0", [4, 5, 1]),
        (3, "4,5,6,1,2,3", [4, 5, 6, 1, 2, 3]),
    ],
)
def test_permeability_layouts(build, dimension, text, expected):
    rock = build(f"-rock_permeability {text}", dimension=dimension).rock(NOWHERE)
    assert [each.constant for each in rock.permeability] == expected


def test_conditions_between_fields_are_checked_where_they_are_evaluated(build):
    rock = build("-rock_permeability 1,1,2*x -rock_residual_w x -rock_residual_nw 0.5").rock(
        NOWHERE
    )
    for expression, cause in [(rock.permeability[0], "minor"), (rock.curves.residual_nw, "w \\+")]:
        assert expression(np.array([[0.4, 0.0]])) > 0
        with pytest.raises(InputError, match=rf"{cause}.* at \(0.6, 0\)"):
            expression(np.array([[0.6, 0.0]]))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-bc_lfet_ux 0", "no group 'lfet' (did you mean left?); its groups are 7 (point 7)"),
        ("-fractures fault,falt", "no group 'falt' (did you mean fault?)"),
        ("-rock_intial_pressure 0", "did you mean -rock_initial_pressure?"),
        ("-bc_7_ux 0", "ambiguous between the groups 7 (point 7), 7 (curve 7)"),
        ("-bc_left_fracture_pressure_w 0", "use the group's number"),
        ("-bc_pin_load 0", "a group of curves is needed here, not pin (point 8)"),
        ("-rock_left_young 1", "a group of surfaces is needed"),
        ("-physics single_phase,two_phase", "at most one"),
        ("-contact_method newtn", "did you mean newton?"),
        ("-restart maybe", "not one of true"),
        ("-mesh_refine 1.5", "whole number"),
        ("-rock_poisson 0.5", "must be in (-1, 0.5)"),
        ("-rock_young 1+t", "cannot depend on t"),
        ("-rock_young 1+tip_distance", "cannot depend on tip_distance"),
        ("-bc_left_traction 1,2,3", "2 components"),
        ("-bc_left_uz 0", "no displacement along z"),
        ("-bc_left_pressure_nw 1", "takes two of"),
        ("-bc_left_pressure_w 1 -bc_left_pressure_nw 1 -bc_left_saturation_nw 0", "takes two of"),
        ("-bc_left_pressure_w 1 -bc_left_inflow_nw 1", "not both"),
        ("-gravity 0,-9.81", "-density_nw is missing"),
        ("-gravity 0,-9.81 -density_nw 1 -axisymmetric", "along the axis"),
        ("-rock_permeability 0", "must be > 0"),
        ("-rock_permeability 1,1,1", "principal minor of -rock_permeability (xx,yy,xy)"),
        ("-rock_residual_w 0.5 -rock_residual_nw 0.5", "-rock_residual_w + -rock_residual_nw is 1"),
        ("-rock_relperm power", "-rock_relperm_exponent is missing"),
        ("-rock_relperm van_genuchten -rock_relperm_exponent 2", "must be in (0, 1)"),
        ("-rock_capillary table", "-rock_capillary_table is missing"),
        ("-fracture_layer_width 1mm", "-fracture_layer_porosity is missing"),
        (
            "-rock_initial_pressure 0 -rock_initial_pressure_nw 1 -rock_initial_saturation_nw 0",
            "at most two",
        ),
        ("-time_step 1 -time_step_min 2", "larger than the first step"),
        ("-well_a_rate 1", "exactly one of -well_a_group and -well_a_point"),
        ("-well_a_point 0,0", "-well_a_rate is missing"),
        ("-well_a_rate x", "cannot depend on x"),
        ("-well_a_group left", "neither rock nor one of -fractures"),
        ("-probe_../a 0,0,1,1,2", "a probe's name"),
        ("-probe_a 0,0,1,1", "x0,y0,x1,y1,n"),
        ("-probe_a 0,0,1,1,1e15", "limit of 100,000 probe points"),
        ("-probe_a 0,0,1,1,60000 -probe_b 0,0,1,1,60000", "limit of 100,000 probe points"),
    ],
)
def test_refusals(build, text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        build(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("-axisymmetric", "2D mesh"), ("-rock_permeability 2,2,2,1,1,-1.5", "minor")],
)
def test_refusals_in_3d(build, text, cause):
    with pytest.raises(InputError, match=cause):
        build(text, dimension=3)


def test_every_option_is_in_the_help_and_none_could_be_taken_for_petsc():
    text = help_text()
    for section in SECTIONS.values():
        for key in section.options:
            name = section.name("" if section.label_optional else section.label, key)
            assert f"  -{name} <" in text
            assert not is_petsc_option(name)


def test_the_manual_is_current():
    page = (Path(__file__).parents[2] / "docs" / "options.md").read_text("utf-8")
    assert page == refreshed_manual(page), "run: python -m pmfrac._case docs/options.md"
