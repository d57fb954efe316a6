"""The saturation laws against their formulas, and against their own derivatives and integrals."""

import numpy as np
import pytest
from scipy.integrate import quad

from pmfrac._flow.laws import capillarity, relperm

SATURATIONS = np.linspace(0.213, 0.937, 9)


def full(*values):
    return [np.full(len(SATURATIONS), float(value)) for value in values]


def reduced(residual_w, residual_nw):
    return (SATURATIONS - residual_w) / (1 - residual_w - residual_nw)


CAPILLARY = {
    "corey": (capillarity.Corey(*full(3e5)), -3e5 * np.log(SATURATIONS)),
    "brooks_corey": (
        capillarity.BrooksCorey(*full(5e3, 3, 0.1, 0.05)),
        5e3 * reduced(0.1, 0.05) ** (-1 / 3),
    ),
    "brooks_corey 1": (capillarity.BrooksCorey(*full(5e3, 1, 0.1, 0)), 5e3 / reduced(0.1, 0)),
    "van_genuchten": (
        capillarity.VanGenuchten(*full(2e4, 0.4, 0.1)),
        2e4 * (reduced(0.1, 0) ** -2.5 - 1) ** 0.6,
    ),
    "table": (
        capillarity.TabulatedCapillarity(np.array([0.3, 0.5, 0.8]), np.array([900.0, 300.0, 0.0])),
        np.maximum(1800 - 3000 * SATURATIONS, 800 - 1000 * SATURATIONS),
    ),
}


@pytest.mark.parametrize("name", CAPILLARY)
def test_capillary_law(name):
    law, expected = CAPILLARY[name]
    pressure, slope = law.pressure(SATURATIONS)
    np.testing.assert_allclose(pressure, expected, rtol=1e-12)
    difference = (law.pressure(SATURATIONS + 1e-7)[0] - law.pressure(SATURATIONS - 1e-7)[0]) / 2e-7
    np.testing.assert_allclose(slope, difference, rtol=1e-6)
    np.testing.assert_allclose(law.saturation(pressure), [SATURATIONS, 1 / slope], rtol=1e-10)
    work = [
        quad(lambda s: law.pressure(*full(s))[0][0], start, 1, points=[0.5, 0.9999])[0]
        for start in SATURATIONS[:3]
    ]
    np.testing.assert_allclose(law.energy(SATURATIONS)[:3], work, rtol=1e-7)


@pytest.mark.parametrize("name", CAPILLARY)
def test_capillary_law_is_finite_and_decreasing_to_both_ends(name):
    law = CAPILLARY[name][0]
    saturations = np.array([0, 1e-12, 1e-6, 0.05, 0.1, 0.10001, 0.99, 0.99999, 1])
    pressure, slope = law.pressure(saturations)
    assert np.isfinite([pressure, slope, law.energy(saturations)]).all()
    assert (np.diff(pressure) < 0).all()
    np.testing.assert_allclose(law.saturation(pressure)[0], saturations, atol=1e-12)


def mualem(s, q=0.328):
    return np.sqrt(s) * (1 - (1 - s ** (1 / q)) ** q) ** 2, np.sqrt(1 - s) * (1 - s ** (1 / q)) ** (
        2 * q
    )


MOBILE = reduced(0.1, 0.05)
RELPERM = {
    "linear": (relperm.linear(*full(0.1, 0.05)), (MOBILE, 1 - MOBILE)),
    "power": (relperm.power(*full(2, 3.5, 0.1, 0.05)), (MOBILE**2, (1 - MOBILE) ** 3.5)),
    "burdine": (
        relperm.brooks_corey(*full(2, 0.1, 0.05)),
        (MOBILE**4, (1 - MOBILE) ** 2 * (1 - MOBILE**2)),
    ),
    "mualem": (relperm.van_genuchten(*full(0.328, 0.1, 0.05)), mualem(MOBILE)),
    "table": (
        relperm.tabulated(np.array([0.1, 0.95]), np.array([0.0, 1]), np.array([1.0, 0])),
        (MOBILE, 1 - MOBILE),
    ),
}


@pytest.mark.parametrize("name", RELPERM)
def test_relative_permeability(name):
    laws, expected = RELPERM[name]

    def law(saturations):
        return relperm.evaluate(*laws.over(len(saturations)), saturations, [], [1, 1])

    values, slopes = law(SATURATIONS)
    np.testing.assert_allclose(values, expected, rtol=1e-10)
    difference = (law(SATURATIONS + 1e-7)[0] - law(SATURATIONS - 1e-7)[0]) / 2e-7
    np.testing.assert_allclose(slopes, difference, rtol=1e-5)
    for saturation, ends in ((0.0, [0, 1]), (0.1, [0, 1]), (0.95, [1, 0]), (1.0, [1, 0])):
        values, slopes = law(*full(saturation))
        np.testing.assert_allclose(values[:, 0], ends, atol=1e-12)
        assert np.isfinite(slopes).all()


def test_kozeny_carman():
    assert relperm.kozeny_carman(np.array([0.2]), np.array([0.1])) == pytest.approx(8 * 0.81 / 0.64)
