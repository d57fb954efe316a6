"""First guesses: exact on a parabola, and no bolder than the past bears out."""

import numpy as np
import pytest
from mpi4py import MPI

from pmfrac._coupling.guesses import extrapolate, with_bend
from pmfrac._coupling.values import State
from pmfrac._flow.state import FlowState

pytestmark = pytest.mark.mpi

COMM = MPI.COMM_WORLD
PLACES = (np.arange(20) + 0.5 + 20 * COMM.rank) / (20 * COMM.size)


def guess_after(times, pressure, saturation, time):
    states = []
    for now in times:
        unknowns = np.array([pressure(now), saturation(now)])
        state = State(now, unknowns[0], None, FlowState(unknowns, 0 * PLACES, np.empty(0)))
        states.append(with_bend(COMM, *states[-2:], state) if len(states) > 1 else state)
    return extrapolate(*states[-2:], time)


def parabola(time):
    return 1e6 * (1 + PLACES * time - time**2 / 7)


def test_a_parabola_is_followed_exactly_over_uneven_steps():
    def saturation(time):
        return 0.3 + 0.01 * PLACES * time**2

    guess = guess_after([0.0, 0.3, 1.0, 1.5], parabola, saturation, 2.2)
    np.testing.assert_allclose(guess.pressure, parabola(2.2), rtol=1e-12)
    np.testing.assert_allclose(guess.flow.unknowns, [parabola(2.2), saturation(2.2)], rtol=1e-12)


@pytest.mark.parametrize(
    ("pressure", "saturation"),
    [
        (lambda time: parabola(time) + 1e8 * (time > 2), lambda _: 0.5 + 0 * PLACES),
        (parabola, lambda time: 0.4 + 0.1 * (time / 4 > PLACES)),
    ],
    ids=["a jump", "a front"],
)
def test_a_bend_that_is_new_is_not_followed(pressure, saturation):
    guess = guess_after([0.0, 1.0, 2.0, 3.0], pressure, saturation, 4.0)
    np.testing.assert_allclose(guess.pressure, 2 * pressure(3.0) - pressure(2.0), rtol=1e-12)
