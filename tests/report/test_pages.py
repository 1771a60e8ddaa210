"""The interactive pages, in headless Chromium with no network."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import diffrefr as dr
from tests.cli.running import NAME, diffrefr
from tests.layouts import area, late

HOSTILE = "</script><img src=x onerror=alert(1)><a href='x'>"
# Where a point of a view is on the screen.
PIXEL = """([id, x, y]) => {
    const view = document.getElementById(id), { xaxis, yaxis } = view._fullLayout;
    view.scrollIntoView({ block: "center" });
    const box = view.getBoundingClientRect();
    return [box.left + xaxis._offset + xaxis.l2p(x), box.top + yaxis._offset + yaxis.l2p(y)];
}"""
# A page whose clock runs slow meets a test that acts fast, whatever the machine.
SLOW_CLOCK = "{ const now = performance.now.bind(performance); performance.now = () => now() / 6; }"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def visit(browser):
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.set_default_timeout(60_000)
    page.add_init_script(SLOW_CLOCK)
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or trouble.append(r))

    def visit(path):
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield visit
    assert not trouble and not page.locator("img[src=x], a[*|href=x]").count()
    page.context.close()


def trace(page, view, name):
    script = "([id, name]) => document.getElementById(id).data.find((t) => t.name === name)"
    return page.evaluate(script, [view, name])


def point_at(page, view, x, y):
    at = page.evaluate(PIXEL, [view, x, y])
    page.mouse.move(at[0] - 1, at[1])
    page.mouse.move(*at)
    page.wait_for_selector(f"#{view} .hovertext")
    return at


def until(page, script):
    """Playwright's own waiting evaluates text, which is slow on a page of this size."""
    page.wait_for_function(f"() => {script}", polling=100)


def turned(page, view):
    """How far a drag moves the eye of a 3D view."""
    page.locator(f"#{view}").scroll_into_view_if_needed()
    scene = f"document.getElementById('{view}')._fullLayout?.scene._scene"
    # After a drawing, Plotly's camera spends half a second on standing upright, deaf to the mouse.
    until(page, f"{scene}?.camera?.view.lastT() < performance.now()")
    eye = f"() => Object.values({scene}.getCamera().eye)"
    before, box = page.evaluate(eye), page.locator(f"#{view}").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 210, steps=3)
    page.mouse.up()
    return math.dist(before, page.evaluate(eye))


def test_the_page_of_qc(visit, tmp_path):
    survey = late(area(), {20: 0.015})
    ids = tuple(HOSTILE if n == 31 else name for n, name in enumerate(survey.sources.ids))
    survey = replace(survey, sources=replace(survey.sources, ids=ids))
    dr.write_picks(survey, tmp_path / "p.csv")
    assert diffrefr("qc", tmp_path / "p.csv", "--out", tmp_path) == 0
    page = visit(tmp_path / "qc.html")
    assert "Mistimed shot" in page.inner_text("#remark")
    row = page.evaluate("document.getElementById('mismatch').data[0].z[20]")
    assert np.median([value for value in row if value is not None]) == pytest.approx(15, abs=1)

    at = point_at(page, "map", *survey.sources.xy[31])
    assert HOSTILE in page.locator("#map .hovertext").text_content()
    page.mouse.click(*at)
    until(page, "document.getElementById('remark').hidden")
    assert page.locator("#shot option:checked").text_content() == HOSTILE
    mine = survey.source_index == 31
    np.testing.assert_allclose(
        trace(page, "times", "Picks")["y"], 1e3 * survey.times[mine], atol=1e-3
    )

    page.fill("#velocity", "2400")
    page.check("#reduce")
    reduced = 1e3 * (survey.times - survey.offsets / 2400)[mine]
    np.testing.assert_allclose(trace(page, "times", "Picks")["y"], reduced, atol=1e-2)
    reciprocal = trace(page, "times", "Reciprocal")["y"]
    assert np.median(reciprocal) == pytest.approx(np.median(reduced), abs=2)

    other = page.evaluate("document.getElementById('mismatch').data[0].z[40].findIndex(Boolean)")
    page.mouse.click(*point_at(page, "mismatch", other, 40))
    until(page, "document.getElementById('shot').value === '40'")

    assert turned(page, "surface") > 0.05
    mine = survey.source_index == 40
    reduced = 1e3 * (survey.times - survey.offsets / 2400)[mine]
    assert np.median(trace(page, "surface", "Picks")["z"]) == pytest.approx(
        np.median(reduced), abs=0.1
    )


def test_the_page_of_invert(visit, job):
    page, model = visit(job[1] / "report.html"), dr.load_model(job[1] / "model.nc")
    assert page.locator("#shot option").first.text_content() == NAME
    sites, before = trace(page, "midpoints", "Midpoints"), trace(page, "curve", "Picks")
    page.mouse.click(*point_at(page, "midpoints", sites["x"][2], sites["y"][2]))
    until(page, f"document.getElementById('midpoints').data[1].x[0] === {sites['x'][2]}")
    assert trace(page, "curve", "Picks") != before
    column = page.evaluate("document.getElementById('column').data[0].x")
    np.testing.assert_allclose(column[::2], np.asarray(model.values()["velocity"]), rtol=0.05)
    assert turned(page, "refractors") > 0.05
    depths = np.array(trace(page, "refractors", "Refractor 1")["z"], float)
    assert np.nanmean(50 - depths) == pytest.approx(
        float(model.values()["thickness"].mean()), rel=0.15
    )
