"""The page in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import motune
from motune.report.files import page_html
from motune.results.stored import Signal
from motune.results.validation import Candidate
from tests.report.samples import MARKUP, failed_point, front, maximised, point, run, troubled, tuned, validation


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=chromium))
        launched.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page. The test fails if it logs an error or asks for anything but its own file."""
    context = browser.new_context(offline=True, permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(120_000)  # a busy machine is no fault of the page
    page, path, complaints, requests = context.new_page(), tmp_path / "shown.html", [], []
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def opened(html):
        path.write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield opened
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    context.close()
    assert complaints == []
    assert set(requests) == {path.as_uri()}


def hover(page, values, chart="#views .chart"):
    """Moves the real mouse to these values."""
    page.locator(chart).first.scroll_into_view_if_needed()
    place = page.locator(chart).first.evaluate(
        """(chart, [x, y]) => {
            const box = chart.querySelector(".nsewdrag").getBoundingClientRect();
            const share = (value, [low, high]) => (value - low) / (high - low);
            return [box.left + box.width * share(x, chart.layout.xaxis.range),
                    box.bottom - box.height * share(y, chart.layout.yaxis.range)];
        }""",
        values,
    )
    page.mouse.move(*place)
    expect(page.locator(chart).first.locator(".hovertext")).to_be_visible()
    return place


@pytest.mark.slow
def test_choosing_pinning_and_copying(show):
    page = show(page_html(front(), None))
    name, weights = page.locator("#point-id"), page.locator(".weight")
    expect(name).to_have_text("ennc-02")

    hover(page, [0.5625, 0.0625])
    expect(weights).to_have_text(["0.25", "0.75"])
    page.mouse.move(0, 0)
    expect(name).to_have_text("ennc-02")

    page.mouse.click(*hover(page, [0.0625, 0.5625]))
    page.mouse.move(0, 0)
    expect(weights).to_have_text(["0.75", "0.25"])
    expect(page.locator(".value")).to_have_text(["0.0625", "0.5625"])
    expect(page.locator("#point-words")).to_have_text("1 % better error costs 0.33 % effort")
    page.wait_for_function("() => document.querySelectorAll('#signals .chart')[1].data.at(-1).y[0] === 0.75")
    page.click("#copy")
    expect(page.locator("#copy")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == "motune pick 'my tank.toml' --point ennc-01"

    page.click("#pin")
    for key, expected in (("ArrowLeft", "ennc-00"), ("ArrowLeft", "ennc-00"), ("ArrowRight", "ennc-01")):
        page.keyboard.press(key)
        expect(name).to_have_text(expected)
    page.fill("#slider", "4")
    expect(page.locator("#point-words")).to_contain_text("effort can be no better")
    page.press("#slider", "ArrowLeft")
    expect(name).to_have_text("ennc-03")

    page.fill("#slider", "2")
    page.get_by_role("button", name="WS", exact=True).click()  # goes to its nearest point
    expect(weights).to_have_text(["0.6", "0.4"])
    page.click("#pin")
    expect(page.locator("#pins td:nth-child(4)")).to_have_text(["0.75", "0.6"])
    page.wait_for_function("() => document.querySelector('#signals .chart').data.length === 4")
    page.locator("#pins").get_by_role("button", name="ennc-01").click()
    expect(page.locator("#methods [aria-pressed=true]")).to_have_text("ENNC")
    page.locator(".unpin").last.click()
    expect(page.locator("#pins tbody tr")).to_have_count(1)
    tools = page.locator(".modebar-btn").evaluate_all("all => all.map(each => each.dataset.title)")
    assert [each.split()[0] for each in tools] == ["Zoom", "Pan", "Reset", "Download"]


@pytest.mark.slow
def test_only_a_verified_point_of_a_steady_front_has_a_command(show):
    doubtful = point("ennc-01", (0.75, 0.25), status="unreachable", reason="the front is concave here")
    points = [point("ennc-00", (0.9, 0.1), values={"y": 0.125}), doubtful, failed_point("ennc-02")]
    page = show(
        page_html(front(kind="steady", knee=None, fronts={"ennc": points, "ws": [failed_point("ws-00")]}), None)
    )
    expect(page.locator("#command")).to_have_text("motune front 'my tank.toml' --operating-point ennc-00")
    expect(page.locator("#point-constants dd")).to_have_text("0.125")
    expect(page.locator("#notices")).to_contain_text("2 of 4 points failed")
    for reason in ("the front is concave here", "too many iterations"):
        page.keyboard.press("ArrowRight")
        expect(page.locator("#point-words")).to_contain_text(reason)
        expect(page.locator("#use")).to_be_hidden()
    page.get_by_role("button", name="WS", exact=True).click()
    expect(page.locator("#point-id")).to_have_text("ws-00")


@pytest.mark.slow
def test_limits_narrow_three_linked_objectives(show):
    page = show(page_html(maximised(3), None))
    expect(page.locator("#views .chart")).to_have_count(4)
    error, effort, wear = page.locator("#limits input").all()
    error.fill("50")  # leaves error's anchor (0), the edge point (0.16) and the centre (1/3)
    expect(page.locator("#limit-count")).to_contain_text("3 of 5")
    error.fill("20")
    expect(page.locator("#point-id")).to_have_text("ennc-04")
    wear.fill("80")  # the edge point has −0.76, the anchor −1
    expect(page.locator("#limits")).to_contain_text("wear ≥ -0.8")
    expect(page.locator("#limit-count")).to_contain_text("1 of 5")
    page.wait_for_function(
        """() => [...document.querySelectorAll("#views .chart")].slice(0, 3).every(chart =>
            chart.data.find(trace => trace.customdata).marker.opacity.filter(each => each === 1).length === 1)"""
    )
    effort.fill("0")
    expect(page.locator("#point-tags")).to_contain_text("outside the limits")


def test_closed_loop(show):
    page = show(page_html(front(), troubled(meeting_requirements=())))
    expect(page.locator("#point-verdicts .tag")).to_have_text(["nominal: settled", "upset: settled"])
    expect(page.locator("#requirements")).to_contain_text("No candidate meets")
    page.locator("#scenarios").get_by_role("button", name="upset").click()
    expect(page.locator("#verdicts .tag")).to_have_text(["settled", "solver failed", "diverged", "solver failed"])
    expect(page.locator("#events")).to_contain_text("At 1.5 s: the pump sticks")
    assert page.locator("#runs .chart").first.evaluate("chart => chart.layout.yaxis.range[1]") < 2.5
    page.mouse.click(*hover(page, [0.4, 0.9], "#loop-views .chart"))
    expect(page.locator("#verdicts .chosen")).to_contain_text("dominated in closed loop")
    expect(page.locator("#metric-title")).to_have_text("Metrics of bold, with the weights 0.75, 0.25")


@pytest.mark.slow
def test_a_validation_alone_without_objectives(show):
    page = show(page_html(None, validation([run("estimator", ())], names=())))
    expect(page.locator("#runs figcaption")).to_have_text(["y [m]", "u"])
    expect(page.locator("#metrics td")).to_have_text(["iae.y", "0.98", "0.98"])


def test_markup_stays_text_everywhere(show):
    signals = [Signal(name="y", kind="state", unit=MARKUP)]
    text = {"title": MARKUP, "case": MARKUP, "time_unit": MARKUP, "notices": [MARKUP], "signals": signals}
    text["objectives"] = (MARKUP, "<a href='x'>b</a>")
    runs = [run(MARKUP, scenario=MARKUP, events=[{"time": 1, "text": MARKUP}]), run("b", (1, 0), scenario=MARKUP)]
    page = show(page_html(front(**text), validation(runs, **text)))
    assert page.title() == MARKUP
    for place in ("h1", "#notices", "#views .xtitle", "#point h3", "#scenarios", "#verdicts", "#events", "figcaption"):
        expect(page.locator(place).first).to_contain_text(MARKUP)
    hover(page, [0.25, 0.25], "#loop-views .chart")
    expect(page.locator(".hovertext")).to_contain_text(MARKUP)
    expect(page.locator("img, main b, main a")).to_have_count(0)
    assert "default-src 'none'" in page.get_attribute("meta[http-equiv]", "content")


def test_runs_of_an_earlier_front_are_pointed_out():
    def page(weights):
        candidate = Candidate(label="a", weights=weights, point="ennc-01")
        return page_html(front(), validation([run("a", weights)]).model_copy(update={"candidates": [candidate]}))

    assert "ennc-01 had other weights" in page((0.5, 0.5))
    assert "had other weights" not in page((0.75, 0.25))


@pytest.mark.slow
def test_the_reactors_page_shows_the_weights_that_pick_gives(show, tmp_path):
    result = motune.front("van_de_vusse", points=5, out=tmp_path)
    page = show((tmp_path / "report.html").read_text(encoding="utf-8"))
    page.mouse.click(*hover(page, list(result.point("ennc-03").objectives)))
    expect(page.locator("#command")).to_have_text("motune pick van_de_vusse --point ennc-03")
    tuning = motune.pick("van_de_vusse", point="ennc-03", out=tmp_path)
    assert [float(each) for each in page.locator(".weight").all_inner_texts()] == pytest.approx(tuning.weights, 1e-5)


def test_selecting_a_tuning_shows_it_beside_the_present_weights(show):
    page = show(page_html(front(), None, tuned(scenario=MARKUP, objectives=(MARKUP, "effort"))))
    name, margins = page.locator("#tuning-id"), page.locator("#tuning-margins tbody tr")

    def inputs_are(*levels):
        lines = "document.querySelectorAll('#tuning-runs .chart')[1].data?.slice(1).map(each => each.y[0])"
        page.wait_for_function(f"() => String({lines}) === '{','.join(map(str, levels))}'")

    expect(name).to_have_text("tune-01")
    expect(margins.first.locator("td")).to_have_text(["tune-01", "nominal", "u", "up to 2", "2 steps"])
    expect(margins.last.locator("td")).to_have_text(["present", MARKUP, "all", "it swings"])
    inputs_are(0.5, 0.9)
    page.mouse.click(*hover(page, [0.1625, 0.6625], "#tuning-views .chart"))
    expect(page.locator("#tuning-values .bad")).to_have_text(["0.6625", "0.6", "9", "20"])
    expect(page.locator("#tuning-command")).to_have_text("motune pick 'my tank.toml' --point tune-00")
    expect(page.locator("#tuning-no-margins")).to_be_visible()
    page.locator("#tuning-scenarios button").last.click()
    inputs_are(1.5, 1.8)
    expect(page.locator("#tuning-metrics td")).to_have_text(["iae.y", "0.5", "0.2"])
    for place in ("#tuning-views .xtitle", "#tuning-values", "#tuning-metric-title", "#tuning-notes"):
        expect(page.locator(place).first).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)

    page.evaluate("scrollTo(0, 0)")
    page.keyboard.press("ArrowRight")
    expect(name).to_have_text("tune-01")
    page.evaluate("document.getElementById('front').scrollIntoView()")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#point-id")).to_have_text("ennc-03")
    expect(name).to_have_text("tune-01")
