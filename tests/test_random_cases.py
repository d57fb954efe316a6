"""The random coupled cases, and the self-similar solutions that two studies compare with."""

import numpy as np
import pytest

import pmfrac
from pmfrac.verify._coupled import random_cases, random_laws
from pmfrac.verify._coupled.self_similar import SelfSimilar
from pmfrac.verify._shared.boxes import split_steps


def test_every_scenario_is_drawn_in_both_dimensions():
    kinds = [random_cases.kind(seed) for seed in range(1000, 1400)]
    assert set(kinds) == {name + end for name in random_cases.SCENARIOS for end in ("", "_3d")}
    assert sum(kind.endswith("_3d") for kind in kinds) == 40


def test_every_pair_of_laws_is_drawn():
    random = np.random.default_rng(0)
    drawn = [random_laws.draw_laws(random, 1e5, 0.7) for _ in range(200)]
    assert len({(laws.capillary, laws.relperm) for laws in drawn}) == 20


@pytest.mark.mpi
def test_a_flood_in_three_dimensions_starts_at_rest(shared_path):
    seed = 39
    case = random_cases.draw(seed, shared_path)
    results = pmfrac.run(case | {"max_steps": 0, "output_dir": shared_path / "out"}, quiet=True)
    assert (results.fractures["state"] == "stick").all()
    assert np.abs(results.rock_field("displacement")).max() < 1e-4 * random_cases.scales(seed)[1]


def test_a_seed_gives_one_case_whose_steps_can_be_split(tmp_path):
    case = random_cases.draw(1, tmp_path)
    assert random_cases.draw(1, tmp_path) == case
    (shut_in,) = case["output_times"]
    case |= {"physics": "single_phase", "output_dir": tmp_path / "out"}
    times = pmfrac.run(case, quiet=True).history["time"]
    assert shut_in in times
    assert random_cases.STEPS < len(times) - 1 <= random_cases.STEPS + 6
    split = pmfrac.run(case | split_steps(times, 4), quiet=True).history
    assert split["dt"][1:] == pytest.approx(np.repeat(np.diff(times) / 4, 4))


# The constants of the length and of the opening at the well, from the solutions that GEOS ships
# with its hydraulic fracturing examples. They are truncated series, good to 1 %.
@pytest.mark.parametrize(
    ("is_penny", "length", "opening"), [(False, 0.6152, 1.126), (True, 0.6955, 1.1977)]
)
def test_the_self_similar_solutions_have_the_published_constants(is_penny, length, opening):
    time, rate, modulus, viscosity = 25.0, 1e-3, 32e9, 0.1
    profile = SelfSimilar(is_penny).at(time, rate, modulus, viscosity)
    scale = (modulus * rate**3 * time**4 / (12 * viscosity)) ** (1 / 9 if is_penny else 1 / 6)
    assert profile.length == pytest.approx(length * scale, rel=0.005)
    width = rate * time / scale ** (2 if is_penny else 1)
    assert profile.opening[0] == pytest.approx(opening * width, rel=0.005)
