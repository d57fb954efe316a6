"""report.html in a headless Chromium, opened as a file. `make test` installs what this needs."""

import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from output.reports import MARKUP, image, where, write
from output.synthetic import Run, history_row
from playwright.sync_api import expect, sync_playwright

from pmfrac._output.colours import STATE_COLOURS

NAMES = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--disable-gpu"),
]
TIMES = [0.0, 1.0, 2.0, 3.0]
WELLS = {2: [[0.5, 0.375]], 3: [[0.5, 0.375, 0.375], [0.5, 0.375, 1.0]]}


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, (os.environ.get("CHROMIUM", ""), *NAMES))), None)
    assert path, "There is no Chromium: run scripts/setup.sh --browser, or name one in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """The file of a made-up run in each dimension."""
    files = {}
    for dimension, points in WELLS.items():
        run, folder = (
            Run(dimension=dimension, names=(MARKUP, "north")),
            tmp_path_factory.mktemp("r"),
        )
        wells = {MARKUP: {"points": points, "feeds": MARKUP}}
        write(run, folder, map(run.snapshot, TIMES), map(history_row, range(10)), wells=wells)
        files[dimension] = folder / "report.html"
    return files


@contextmanager
def opened(browser, path, scripts=True):
    """Open a report, and require that it logs nothing and asks for nothing but itself."""
    context = browser.new_context(java_script_enabled=scripts, offline=True)
    page, complaints, requests = context.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        if scripts:
            page.wait_for_selector("body[data-ready]")
        yield page
    finally:
        context.close()
        assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def slide(page, output):
    page.get_by_label("Output time").fill(str(output))
    expect(page.locator("#time")).to_have_text(f"{TIMES[output]:g} s")


def canvas(page, caption):
    return page.get_by_role("img", name=caption, exact=True)


def pixels(element):
    return image(element.evaluate("canvas => canvas.toDataURL()")).astype(int)


def point_at(page, element, x, y):
    """Hover over a point of a map, in shares of its sides from the lower left; give the readout."""
    box = element.bounding_box()
    element.hover(position={"x": x * box["width"], "y": (1 - y) * box["height"]})
    return page.locator("#readout").inner_text().split("\n")


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_slider_takes_the_maps_through_time(browser, reports, dimension):
    stills = re.findall('alt="(.*?)" src="(.*?)"', reports[dimension].read_text(encoding="utf-8"))
    with opened(browser, reports[dimension]) as page:
        # At the last time, the script paints what Python did.
        for caption in ("Contact state", "Slip", "Displacement magnitude"):
            painted, still = pixels(canvas(page, caption)), image(dict(stills)[caption])
            assert abs(painted - still)[still[..., 3] > 0].max() <= 6
            assert np.array_equal(painted[..., 3], still[..., 3])
        displacement = pixels(canvas(page, "Displacement magnitude"))
        assert not len(where(pixels(canvas(page, "Slip")), "#bdbdbd")[0])
        slide(page, 0)
        slip = pixels(canvas(page, "Slip"))
        assert len(where(slip, "#bdbdbd")[0]) == np.count_nonzero(slip[..., 3])  # none yet
        assert abs(pixels(canvas(page, "Displacement magnitude")) - displacement).mean() > 10
        # The displacement only scales with time, so colours fitted to each time are the same.
        page.get_by_label("Fit colours").check()
        expect(page.locator(".fitted").first).to_be_visible()
        first = pixels(canvas(page, "Displacement magnitude"))
        slide(page, 2)
        assert abs(pixels(canvas(page, "Displacement magnitude")) - first).max() <= 6


def test_the_pointer_reads_values_and_names(browser, reports):
    with opened(browser, reports[2]) as page:
        rock, fractures = canvas(page, "Pressure").last, canvas(page, "Slip")
        for output in (1, 3):
            slide(page, output)
            # This point lies in the cell whose centre has y = 7 / 12.
            value, place = point_at(page, rock, 0.72, 0.53)
            number, unit = value.split()
            exact = 1e5 * np.pi * (7 / 12 + TIMES[output])
            assert (float(number), unit) == (pytest.approx(exact / 1e6, abs=0.006), "MPa")
            coordinates = list(map(float, re.findall(r"[\d.]+", place)))
            assert coordinates == pytest.approx([0.72, 0.53], abs=0.01)
        assert point_at(page, fractures, 0.5, 0.8)[1] == MARKUP
        assert point_at(page, fractures, 0.8, 0.5)[1] == "north"


def test_profiles_and_cursors_follow_the_slider_and_buttons_move_it(browser, reports):
    with opened(browser, reports[2]) as page:

        def rise_and_cursor():
            slip, cursor = (
                page.locator(selector).first.evaluate(
                    "path => [path.getBBox().height, path.getBBox().x]"
                )
                for selector in ("[data-profile] .curve", ".cursor")
            )
            return slip[0], cursor[1]

        seen = [slide(page, output) or rise_and_cursor() for output in (0, 3, 1)]
        # Both grow in proportion to the time.
        start, end, between = np.array(seen)
        assert (end - start > 10).all()
        assert between - start == pytest.approx((end - start) / 3, abs=0.5)
        page.locator("dt", has_text="Largest slip").get_by_role("button").click()
        expect(page.locator("#time")).to_have_text("3 s")
        slide(page, 1)
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#time")).to_have_text("3 s")
        expect(page.locator("#play")).to_have_text("Play")


def test_without_scripts_the_last_time_is_shown_with_its_well(browser, reports):
    with opened(browser, reports[2], scripts=False) as page:
        expect(page.locator("#slider")).to_be_hidden()
        expect(page.locator("#time")).to_have_text("3 s")
        expect(page.get_by_text("Largest slip", exact=True).first).to_be_visible()
        shot = page.get_by_alt_text("Contact state").screenshot()
        assert len(where(image(shot), STATE_COLOURS["open"])[0]) > 100
        # The rock is the unit square, and a well is white.
        rock = image(page.get_by_alt_text("Pressure", exact=True).last.screenshot())
        row, column = np.array([1 - 0.375, 0.5]) * rock.shape[:2]
        assert (rock[round(row), round(column)] == 255).all()


def test_a_static_report_has_no_slider_and_still_reads_values(browser, tmp_path):
    run = Run()
    write(run, tmp_path, [run.snapshot(0.0)], [history_row(0)])
    with opened(browser, tmp_path / "report.html") as page:
        expect(page.locator("#slider")).to_have_count(0)
        value, _ = point_at(page, canvas(page, "Pressure").last, 0.72, 0.53)
        assert float(value.removesuffix(" kPa")) == pytest.approx(100 * np.pi * 7 / 12, abs=1.1)
