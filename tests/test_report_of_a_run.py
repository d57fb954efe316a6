"""The report of a real injection and flow-back agrees with the run's own tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from output.reports import Page, where
from small_cases import on_block, run

from pmfrac._output.colours import STATE_COLOURS
from pmfrac._output.quantities import quantity

FLOW_BACK = {
    "fractures": "flat,steep",
    "physics": "mechanics,single_phase",
    "rock_young": "5GPa",
    "rock_poisson": 0.25,
    "rock_prestress": "-2MPa,-4MPa,-2MPa",
    "rock_biot_coefficient": 0.5,
    "rock_biot_modulus": "2GPa",
    "rock_permeability": 1e-19,
    "fracture_friction": 0.6,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-12,
    **{f"bc_{side}_ux": 0 for side in ("left", "right")},
    **{f"bc_{side}_uy": 0 for side in ("bottom", "top")},
    "well_injector_group": "steep",
    "well_injector_rate": "1e-7*where(t < 1hour, 1, -1)",
    "probe_gauge": "0.5,1.3",
    "time_end": "100min",
    "time_step": "10min",
    "output_interval": "30min",
    "output_report": True,
}


def test_slip_that_has_stopped_is_told_and_drawn(tmp_path):
    results = run(tmp_path / "out", on_block(tmp_path, FLOW_BACK))
    page = Page((results.directory / "report.html").read_text(encoding="utf-8"))
    history, faces, gauge = results.history, results.fractures, results.probe("gauge")
    assert history["stick_fraction"][-1] == pytest.approx(1)
    first = history["time"][np.argmax(history["slip_fraction"] > 0)]
    assert 0 < first <= 3600
    assert page.cards["First slip"].startswith(f"{quantity(first, 's')} on steep")
    largest = quantity(faces["slip"].max(), "m")
    assert page.cards["Largest slip"].startswith(f"{largest} by 1 hour on steep")
    assert "at 1 hour" in page.cards["Peak pressure"]
    assert len(where(page.map("Contact state"), STATE_COLOURS["stick, after slip"])[0]) > 1000
    curve = np.column_stack([gauge["time"] / 3600, gauge["fracture_pressure_w"] / 1e6])
    assert len(curve) > len(results.times)
    assert_allclose(page.curves("Points: Pressure in the fracture"), [curve], atol=0.02)
