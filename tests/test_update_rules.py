"""The solvers' limits and acceptance tests, each on its own."""

import numpy as np
import pytest

from pmfrac._coupling.monolithic import rules
from pmfrac._flow import convergence, steadying
from pmfrac._flow.fluids import two_phase_updates as updates
from pmfrac._mechanics import contact_rules
from pmfrac._parallel.newton import Reason, Tolerances
from pmfrac._simulation.history import slip_tendency
from pmfrac._simulation.retries import Attempt, next_attempt

TOLERANCES = Tolerances(relative=1e-9, absolute=0.0, update=1e-4, iterations=50)


def one(value):
    return np.array([value], dtype=float)


def test_a_saturation_never_reaches_zero_nor_passes_one():
    random = np.random.default_rng(0)
    now, reach = random.uniform(1e-8, 1, 1000), random.uniform(0.02, 0.5, 1000)
    new = np.vectorize(updates.next_saturation)(now, *random.normal(0, 100, (2, 1000)), reach)
    assert (new >= 0.0999 * now).all() and (new <= 1).all()
    assert (np.abs(new - now) <= reach + 1e-15).all()


def test_a_trace_of_water_falls_by_two_decades_but_stays_positive():
    assert updates.next_saturation(1e-8, -1.0, -1.0, 0.5) == pytest.approx(1e-10)
    assert updates.next_saturation(1e-3, -1.0, -1.0, 0.5) == pytest.approx(1e-4)


def test_the_coupling_of_a_linear_flow_is_solved_more_closely():
    linear, nonlinear = (
        rules.linear_tolerance(0.5, 1.0, np.inf, 1e-6, False, is_linear)
        for is_linear in (True, False)
    )
    assert linear <= 0.01 < nonlinear <= 0.1


def test_a_jacobian_is_kept_only_near_the_end_and_while_the_error_falls_quickly():
    assert convergence.is_all_but_solved(1e-8, [1.0])
    assert convergence.is_all_but_solved(1e-8, [1.0, 1e-3])
    assert not convergence.is_all_but_solved(1e-8, [1.0, 0.5])
    assert not convergence.is_all_but_solved(1e-4, [1.0, 1e-3])


@pytest.mark.parametrize(("newton", "by_capillary"), [(0.6, 0.52), (0.52, 0.6)])
def test_the_nearer_saturation_is_taken(newton, by_capillary):
    assert updates.next_saturation(0.5, newton, by_capillary, 0.2) == 0.52


def test_a_phase_closes_in_on_its_residual_saturation_before_it_crosses():
    above, steps = 0.3, 0
    while above > 0:
        above, steps = updates.across_stop(above, -0.2, True), steps + 1
    assert steps > 3 and above >= -1e-3


def test_a_trace_lands_on_the_kink_from_either_side():
    for now in (1e-10, -1e-10):
        landing = updates.across_stop(now, -8 * now, True)
        assert 0 < landing < 1e-15
    assert updates.across_stop(landing, -1e-6, True) == -1e-6
    assert updates.across_stop(landing, 1e-6, True) == 1e-6


@pytest.mark.parametrize("kink", [2e-3, 0.2, 0.7])
def test_a_stalled_step_ends_at_or_just_past_the_kink_that_it_would_jump_over(kink):
    def growth(length):
        return abs(1 - length - 1e6 * max(length - kink, 0))

    length = convergence.step_length(growth)
    assert growth(length) <= 0.5 or kink < length < 1.03 * kink


def test_a_step_that_helps_or_that_nothing_mends_stays_whole():
    assert convergence.step_length(lambda length: 1 - 0.1 * length) == 1
    assert convergence.step_length(lambda length: 1 + length) == 1


def test_a_solve_that_is_closing_in_is_not_given_up():
    assert convergence.closes_in([9, 1, 0.5, 0.25, 0.1])
    assert not convergence.closes_in([9, 1, 0.5, 0.49, 0.1])


def test_only_an_error_near_a_solution_stalls():
    cycle = np.array([1.0, 1e-2, 3, 1e-2, 3, 1e-2])
    assert convergence.stalls(list(cycle), moved=100)
    assert not convergence.stalls(list(cycle), moved=0.1)
    assert not convergence.stalls(list(0.5 ** np.arange(9)), moved=100)


def test_a_node_that_undoes_its_change_loses_reach():
    assert [updates.next_reach(0.5, 0.5, wanted, 0.4) for wanted in (-0.4, 0.4)] == [0.2, 0.5]


def test_a_huge_pressure_step_is_shortened_but_trust_grows():
    share, trust = updates.trusted_share(1e18, 1e7, 1.0)
    assert share * 1e18 == pytest.approx(5e6) and trust > 1
    assert updates.trusted_share(1e6, 1e7, trust) == (1.0, 1.0)


def track_of(iterates):
    track = steadying.Track.starting(iterates[0])
    for iterate in iterates[1:]:
        track = track.to(iterate)
    return track


def test_a_front_does_not_wander_but_a_see_saw_does():
    front = [(np.arange(50) < reached).astype(float) for reached in range(51)]
    assert not steadying.wanders(*track_of(front).lengths())
    assert steadying.wanders(*track_of([front[20], front[25]] * 3).lengths())
    assert not steadying.wanders(*track_of([front[3]] * 9).lengths())


@pytest.mark.parametrize(
    ("error", "is_conserved", "reason"),
    [
        (1e-10, True, Reason.CONVERGED_FNORM_RELATIVE),
        (1e-10, False, Reason.ITERATING),
        (1e-3, True, Reason.ITERATING),
        (1e10, True, Reason.DIVERGED_DTOL),
        (np.nan, True, Reason.DIVERGED_FUNCTION_DOMAIN),
    ],
)
def test_the_flow_converges_only_when_it_conserves(error, is_conserved, reason):
    now = convergence.Imbalance(error, moved=1.0, noise=0.0, is_conserved=is_conserved)
    assert convergence.verdict(now, [1.0], 0.5, TOLERANCES) == reason


def follow(wanted, iterations):
    following = rules.Following(one(1e-5), one(np.log(2)), one(0))
    for iteration in range(iterations):
        following = following.towards(one(wanted(iteration)), 1.0, np.log(2))
    return following


def test_the_conductivity_at_most_doubles_its_aperture_and_arrives():
    assert follow(lambda _: 1e-3, 3).apertures == pytest.approx(8e-5)
    assert follow(lambda _: 1e-3, 7).apertures == pytest.approx(1e-3)


def test_a_chattering_valve_settles_between_its_ends():
    following = follow(lambda iteration: (1e-3, 1e-6)[iteration % 2], 12)
    assert following.reach < 0.01 and 1e-5 < following.apertures < 2e-5


def test_only_a_conductivity_that_goes_in_circles_is_frozen():
    circling = follow(lambda iteration: (1e-3, 1e-7)[iteration // 4 % 2], 40)
    assert rules.circles(40, circling.travel(), lag=1.0)
    assert not rules.circles(40, circling.travel(), lag=0.01)
    assert not rules.circles(40, follow(lambda count: 1.1**count, 40).travel(), lag=1.0)
    frozen = circling.frozen()
    assert frozen.towards(one(1.0), 1.0, 1.0).apertures == frozen.apertures


@pytest.mark.parametrize("kink", [1e-6, 0.3, 0.9])
def test_the_search_ends_just_past_the_kink_where_a_fracture_opens(kink):
    def slope(length):
        return 1 - 1e7 * max(length - kink, 0)

    if kink > 0.5:  # it may run out of trials, but never stops short
        assert rules.step_length(slope, 1.0) > kink
    else:
        assert -1 <= slope(rules.step_length(slope, 1.0)) <= 0


def test_a_whole_step_is_kept_if_it_helps():
    assert rules.step_length(lambda length: 1 - length, 1.0) == 1


def test_a_block_that_flies_off_cannot_loosen_the_contact_tolerance():
    tolerances = [
        contact_rules.force_scales(on_faces, 0.0, 1.0, 1e-9, 0.0, False).tolerance
        for on_faces in (1.0, 1e12)
    ]
    assert tolerances[0] == tolerances[1]


def test_a_return_to_old_states_is_a_cycle_only_without_progress():
    stuck = falling = contact_rules.CycleWatch()
    for iteration in range(5):
        stuck, falling = stuck.after(1.0, True), falling.after(0.5**iteration, True)
    assert stuck.is_cycling and not falling.is_cycling


@pytest.mark.parametrize(
    ("solver", "can_be_careful", "lengths"),
    [("audit", True, [8, 8, 4]), ("flow", True, [8, 4, 2]), ("contact", False, [4, 2, 1])],
)
def test_a_step_is_solved_in_another_way_before_it_is_halved(solver, can_be_careful, lengths):
    attempts = [Attempt(8.0)]
    for _ in lengths:
        attempts.append(next_attempt(attempts[-1], solver, can_be_careful))
    assert [attempt.length for attempt in attempts[1:]] == lengths
    assert len({(attempt.length, attempt.effort) for attempt in attempts}) == len(attempts)


def test_rough_steps_tighten_once_the_states_are_slow_to_settle():
    scales = contact_rules.ForceScales(loads=1.0, faces=1.0, tolerance=1e-9)
    asked = [contact_rules.rough_linear_tolerance(scales, 0.5, step) for step in range(1, 13)]
    assert asked == pytest.approx([1e-3] * 5 + [1e-4, 1e-5, 1e-6] + [1e-7] * 4)


def test_round_off_has_no_slip_tendency():
    tractions = np.array([[1e-5, 3e-5], [0.0, 0.0], [1e3, -500.0]])
    assert slip_tendency(tractions, modulus=3e10).tolist() == [0, 0, 0.5]
