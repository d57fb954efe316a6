"""Taylor tests: with the right derivative, halving a step quarters the remainder."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, DRYING, on_block, simulation_of

from pmfrac._coupling.nested.maps import MAPS
from pmfrac._coupling.values import CoupledStep, Effort
from pmfrac._mechanics.conditions import ConeConditions
from pmfrac._mechanics.face_equations import OPEN, SLIP, STICK, FaceWeights, polar

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def assert_second_order(function, derivative, first_step):
    """`function(step)` is this rank's part of a vector, and `derivative` its slope at 0."""
    base, remainders = function(0.0), []
    for step in first_step / 2.0 ** np.arange(3):
        remainder = function(step) - base - step * derivative
        remainders.append(np.sqrt(COMM.allreduce((remainder**2).sum())))
    linear_term = step * np.sqrt(COMM.allreduce((derivative**2).sum()))
    assert linear_term > 0
    if remainders[-1] > 1e-8 * linear_term:  # else the function is linear
        assert np.log2(np.array(remainders[:-1]) / remainders[1:]).min() > 1.9
    assert remainders[-1] < 1e-3 * linear_term


LAYER = {
    "fracture_layer_width": "5mm",
    "fracture_layer_porosity": 0.3,
    "fracture_layer_capillary_scale": "2MPa",
    "fracture_layer_relperm": "power",
    "fracture_layer_relperm_exponent": 2,
}
OTHER_LAWS = {
    "rock_cap_capillary": "van_genuchten",
    "rock_cap_capillary_exponent": 0.4,
    "rock_cap_relperm": "brooks_corey",
    "rock_clay_capillary": "brooks_corey",
    "rock_clay_capillary_exponent": 2,
    "rock_clay_capillary_scale": "1MPa",
}
GRAVITY_AND_WELL = {
    "gravity": "300,-900",
    "density_nw": 100,
    "well_a_rate": -1e-9,
    "well_a_group": "cap",
}
GAS = {
    "gravity": "300,-900",
    "compressibility_w": 2e-8,
    "fluid_nw": "ideal_gas",
    "molar_mass_nw": 0.03,
    "temperature": 300,
    "rock_source_nw": 1e-6,
    "bc_left_inflow_w": 1e-8,
}
ONE_PHASE = {
    "physics": "mechanics,single_phase",
    "bc_bottom_pressure_w": "1MPa",
    "bc_bottom_pressure_nw": None,
    "bc_bottom_saturation_nw": None,
}


def wells(dimension, **common):
    """A well of each kind and control, at rates that compare with the other terms."""
    z = [0.45] * (dimension - 2)
    kinds = {
        "a": {"path": [0.1, 1.1, *z, 0.5, 1.6, *z, 0.9, 1.5, *z], "radius": 1e-3, "rate": -1e-6},
        "b": {"path": [0.3, 1.9, *z, 0.4, 1.1, *[0.7] * len(z)], "radius": 1e-3, "mass_rate": 1e-4},
        "c": {"point": [0.45, 1.3, *[0.5] * len(z)], "radius": 1e-3, "pressure": "10MPa"},
        "d": {"point": [0.9, 1.1, *z], "radius": 1e-3, "rate": 1, "pressure": "90MPa"},
        "e": {"group": "flat", "mass_rate": -1e-4},
        "f": {"group": "steep", "rate": 1e-7},
    }
    return {
        f"well_{name}_{key}": value
        for name, options in kinds.items()
        for key, value in (options | common).items()
    }


HELD_SOURCES = {
    "well_a_group": "flat",
    "well_a_pressure": "10MPa",
    "well_b_group": "cap",
    "well_b_rate": -1e3,
    "well_b_pressure": "5MPa",
}
FLOW_VARIANTS = {
    "tpfa": (2, {"flow_scheme": "tpfa"}),
    "hfv": (2, {"flow_scheme": "hfv", "rock_permeability": "1e-18,3e-18,1e-18"}),
    "mixed": (2, {"rock_cap_permeability": "1e-18,3e-18,1e-18"}),
    "harmonic mean": (2, {"flow_face_conductivity": "harmonic"}),
    "layer": (2, {"flow_scheme": "tpfa", **LAYER}),
    "hfv layer": (2, {"flow_scheme": "hfv", **LAYER, "axisymmetric": True}),
    "centred": (2, {"flow_scheme": "tpfa", "flow_mobility": "centred"}),
    "hfv centred": (2, {"flow_scheme": "hfv", "flow_mobility": "centred"}),
    "linearised": (2, {"flow_model": "linearised", **GRAVITY_AND_WELL}),
    "laws": (2, OTHER_LAWS),
    "one phase tpfa": (
        2,
        {
            "physics": "mechanics,single_phase",
            "flow_scheme": "tpfa",
            "bc_bottom_pressure_w": 0,
            "bc_bottom_pressure_nw": None,
            "bc_bottom_saturation_nw": None,
        },
    ),
    "one phase 3d": (3, {"physics": "mechanics,single_phase"}),
    "3d": (3, {}),
    "gas": (2, {"flow_scheme": "tpfa", **GAS, **LAYER}),
    "gas hfv": (2, {"flow_scheme": "hfv", "flow_mobility": "centred", **GAS, **LAYER}),
    "gas linearised": (2, {"flow_model": "linearised", **GAS}),
    "named fluid": (2, GAS | {"fluid_nw": "CO2", "temperature": 330} | wells(2, phase="nw")),
    "liquid": (2, {"flow_scheme": "hfv", **GAS, **ONE_PHASE, **LAYER, **wells(2)}),
    "no capillarity": (2, {"rock_capillary": "none", "fracture_capillary": "none"}),
    "wells": (2, {"gravity": "300,-900", "density_nw": 100} | wells(2)),
    "wells 3d": (3, GAS | wells(3, phase="nw") | {"gravity": "300,-900,100"}),
    "held sources": (2, GAS | HELD_SOURCES),
}


@pytest.mark.parametrize("variant", FLOW_VARIANTS)
def test_flow_jacobian_and_its_dependence_on_mechanics(shared_path, variant):
    dimension, changes = FLOW_VARIANTS[variant]
    # Media of like conductance, so that no term hides behind a larger one.
    alike = {
        "fracture_aperture": "1e-6",
        "fracture_transmissibility": 1e-17,
        "fracture_capillary_scale": "5MPa",
    }
    with simulation_of(on_block(shared_path, DRYING | alike | changes, dimension)) as simulation:
        flow, random = simulation.stepper.flow, np.random.default_rng(COMM.rank)
        equations, system, count = flow.equations, flow.solver.system, flow.network.owned

        def state():
            unknowns = random.uniform(0.4, 0.9, equations.initial.unknowns.shape)
            unknowns[0] = random.uniform(0, 2e7, count)
            return replace(equations.initial, unknowns=unknowns)

        step, now = equations.step(state(), 0.0, 1e4), state()
        pores = flow.medium.volumes[flow.network.coupled]
        volumes, more = 0.1 * pores * random.random((2, len(pores)))
        anchor, shift = 1e7 * random.random((2, len(pores)))

        def balance(unknowns, moved=0.0):
            given = flow.pores(volumes + moved * more, 1e-9 * pores, anchor + moved * shift)
            problem = equations.problem(step, given)
            return equations.evaluate(problem, replace(now, unknowns=unknowns), np.zeros(count))

        direction, product = system.matrix.createVecs()
        direction.array[:] = random.uniform(-1, 1, len(direction.array))
        change, at = system.unpack(direction.array_r), balance(now.unknowns)
        flow.solver.linearise(at)
        system.matrix.mult(direction, product)
        assert_second_order(
            lambda moved: system.pack(balance(now.unknowns + moved * change).residual),
            product.array_r,
            1e-5,
        )

        partners = flow.conductivity.partners(flow.openings(volumes))
        openings = flow.conductivity.shared(flow.openings(more), partners)
        derivative = flow.solver.jacobian.residual_change(at, more, shift, openings)
        # Far from its pressure a held source has a huge rate, whose round-off would hide the rest.
        first = 1e-2 if variant == "held sources" else 1e-3
        assert_second_order(lambda moved: balance(now.unknowns, moved).residual, derivative, first)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("regularised", [False, True])
def test_face_equations_are_the_derivative_of_the_contact_conditions(dimension, regularised):
    """At a solution, each method's equations vanish to second order along its own solutions."""
    random, count = np.random.default_rng(1), 60
    states = np.arange(count) % 3
    coefficients, stiffness = random.uniform(0.2, 1.2, count), np.full(count, 5.0)
    along = polar(random.normal(size=(count, dimension - 1)))[1]
    normal = random.uniform(1, 2, count) * (states != OPEN)
    shear = coefficients * normal * np.where(states == SLIP, 1.0, 0.5)
    traction = np.column_stack([normal, shear[:, None] * along])
    gap = np.column_stack([-1.0 * (states == OPEN), (states != STICK)[:, None] * along])
    changes = random.normal(size=(2, count, dimension))
    weights = FaceWeights(np.full(count, 0.7), stiffness, regularised)
    law = ConeConditions(coefficients, weights, 0 * gap)

    def equations(step):
        moved = traction + step * changes[0], gap + step * changes[1]
        return law.linearise(states, *moved)

    assert np.abs(law.violation(traction, gap)).max() < 1e-14
    at = equations(0.0)
    derivative = (at.spring @ changes[1, ..., None] - at.elastic @ changes[0, ..., None])[..., 0]
    assert_second_order(lambda step: equations(step).residual, derivative, 1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("solver", ["condensed", "direct", "multigrid"])
def test_contact_jacobian_gives_the_solution_s_derivative(shared_path, dimension, solver):
    options = CONTACT | {
        "contact_solver": solver,
        "contact_snes_rtol": 1e-12,
        "contact_ksp_rtol": 1e-13,
    }
    with simulation_of(on_block(shared_path, options, dimension)) as simulation:
        mechanics, start = simulation.stepper.mechanics, simulation.stepper.unloaded()
        change = 1e6 * np.random.default_rng(COMM.rank).random(len(start.pressure))
        rest, loading = start.deformation, mechanics.loading(0.0)
        solution = mechanics.solve(loading, 0 * change, rest, rest)
        assert COMM.allreduce((solution.contact.states == SLIP).sum()) > 0
        derivative = mechanics.respond(change).unknowns
        assert_second_order(
            lambda step: mechanics.solve(loading, step * change, rest, solution).unknowns,
            derivative,
            1e-3,
        )


@pytest.mark.parametrize("unknown", ["pressure", "displacement"])
def test_tangent_of_the_fixed_point_map(shared_path, unknown):
    tight = {"flow_ksp_rtol": 1e-12, "flow_snes_rtol": 1e-13, "flow_snes_stol": 1e-9}
    options = (
        DRYING
        | tight
        | {
            "coupling_unknown": unknown,
            "rock_initial_saturation_nw": 0.1,
            "fracture_initial_saturation_nw": 0.5,
        }
    )
    with simulation_of(on_block(shared_path, options)) as simulation:
        simulation.start()
        before = simulation.state
        simulation.step()
        stepper, after = simulation.stepper, simulation.state
        step = stepper.step(before, after.time, after.time)
        coupled = CoupledStep(
            step.flow,
            step.loading,
            before.deformation,
            before.pressure,
            stepper.initial_volumes,
            step.pressure_level,
            Effort(),
        )
        mapping = MAPS[unknown](stepper.mechanics, stepper.flow, coupled)
        point = mapping.unknown(after.deformation, after.pressure)
        direction = point - mapping.unknown(before.deformation, before.pressure)
        at = mapping.apply(point, after.deformation, after.balance)
        assert_second_order(
            lambda moved: (
                mapping.apply(point + moved * direction, at.deformation, at.balance).image
            ),
            mapping.tangent(at, direction),
            1e-3,
        )
