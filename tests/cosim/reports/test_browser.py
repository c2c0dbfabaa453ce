"""Reports in a real browser. Every page must load with no script error and ask for nothing but itself."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import cosim

pytestmark = pytest.mark.browser

STORED = Path(__file__).parents[1] / "stored"
FOLDERS = sorted(file.parent for file in STORED.rglob("summary.json"))
MARKUP = '<b>&amp;</script><a href="x">%{y}</a><!--'
STREET = """
New Circuit.street bus1=grid basekv=11 pu=1.0
New Transformer.<i>t buses=[grid <u>] kvs=[11 0.4] kvas=[100 100] xhl=4
New Transformer.small buses=[grid shop] kvs=[11 0.4] kvas=[9 9] xhl=4
New Transformer.large buses=[grid works] kvs=[11 0.4] kvas=[1000 1000] xhl=4
New Line.<b>x bus1=<u> bus2=</script> r1=0.03 x1=0.01 r0=0.03 x0=0.01 c1=0 c0=0 length=1 normamps=150
New Load.a bus1=</script> kv=0.4 kw=20 pf=1
New Load.b bus1=shop kv=0.4 kw=5 pf=1
Set voltagebases=[11 0.4]
Calcvoltagebases
"""


class Cap(cosim.Controller):
    def dispatch(self, obs):
        return cosim.Setpoints(station_limit_kw={"depot": 20})


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium is on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    faults, pages = [], []

    def open_report(folder, width=1200, **options):
        page, address = (
            browser.new_page(viewport={"width": width, "height": 900}, **options),
            (folder / "report.html").as_uri(),
        )
        pages.append(page)
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
        page.on("request", lambda x: x.url.startswith((address, "data:", "blob:")) or faults.append(x.url))
        page.goto(address)
        return page

    yield open_report
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Eight steps of half an hour, with no coordinates. From 01:00 to 02:00 the attack overloads the line."""
    folder = tmp_path_factory.mktemp("street")
    (folder / "street.dss").write_text(STREET, encoding="utf-8")
    (folder / "street.toml").write_text('feeder = "street.dss"', encoding="utf-8")
    keys = {
        "name": MARKUP,
        "time": {"hours": 4, "step_minutes": 30},
        "station": [
            {"name": "depot", "bus": "</script>", "poles": [{"count": 4, "kw": 70}], "vehicles_per_day": 0}
        ],
        "attack": [{"kind": "on", "share": 1, "start": "01:00", "end": "02:00", "needs_vehicle": False}],
    }
    scenario = cosim.load_scenario(folder / "street.toml", keys)
    result = cosim.simulate(scenario, Cap(), baseline=True)
    return result.save(folder / "run"), result, cosim.simulate(scenario, "none")


def ready(page, name):
    figure = page.locator(f"figure[id='{name}']")
    figure.scroll_into_view_if_needed()
    page.locator(f"figure[id='{name}'][data-ready]").wait_for()
    return figure


def draw_all(page):
    names = page.locator("figure").evaluate_all("all => all.map(x => x.id)")
    for name in names:
        ready(page, name)
    return names


def shows(page, selector, text):
    page.locator(selector, has_text=text).wait_for()


def picture(page):
    page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("() => document.getElementById('map-canvas').toDataURL()")


def point_at(page, name):
    x, y = page.evaluate(
        """name => {
            const {feeder, sheet} = document.getElementById('map').parts;
            return sheet.at(feeder.named(name));
        }""",
        name,
    )
    page.locator("#map-canvas").hover(position={"x": x, "y": y})


def is_within_the_screen(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def test_the_map_starts_at_the_worst_step_and_follows_the_slider(visit, street):
    folder, _, undefended = street
    page = visit(folder)
    ready(page, "map")
    minute = undefended.currents["line.<b>x.1"].idxmax()
    assert page.inner_text("#map-time") == f"01:{minute - 60:02}"
    assert page.inner_text("#map-days [aria-pressed=true]") == "Attack, undefended"
    assert "overloaded" in page.inner_text("#map-state") and "4 chargers under attack" in page.inner_text(
        "#map-state"
    )
    worst = picture(page)

    page.locator("#map-slider").fill("0")
    shows(page, "#map-state", "no limit broken")
    assert page.inner_text("#map-time") == "00:00" and picture(page) != worst
    page.keyboard.press("End")
    shows(page, "#map-time", "03:30")
    page.locator("#map-canvas").press("ArrowLeft")
    shows(page, "#map-time", "03:00")
    page.click("#map-worst")
    assert picture(page) == worst

    page.click("#map-days button:last-child")
    shows(page, "#map-state", "no limit broken · 20 kW of charging · 4 chargers under attack")
    assert picture(page) != worst
    page.click("#map-play")
    shows(page, "#map-state:not(:has-text('chargers under attack'))", "no limit broken")
    page.click("#map-play")
    assert page.inner_text("#map-play") == "Play"


def test_pointing_names_a_bus_or_a_transformer_and_gives_its_day(visit, street):
    folder, defended, undefended = street
    page = visit(folder)
    ready(page, "map")
    page.locator("#map-slider").fill("2")
    point_at(page, "</script>")
    shows(page, "#map-tip", "Bus </script>")
    voltages = undefended.voltages["</script>.1"]
    assert page.inner_text("#map-now").startswith(f"{voltages[60]:.5f} pu: below its limit")
    assert page.inner_text("#map-about") == "Station depot"
    page.wait_for_function(
        "() => document.getElementById('map-day').layout?.yaxis.title.text === 'Voltage (pu)'"
    )
    curves = page.evaluate("() => document.getElementById('map-day').data.map(x => x.y)")
    assert curves[1][::2] == pytest.approx(defended.voltages["</script>.1"].tolist(), abs=5.1e-5)
    assert curves[2][::2] == pytest.approx(voltages.tolist(), abs=5.1e-5)

    page.locator("#map-slider").fill(str(undefended.currents["transformer.<i>t.1"].argmax()))
    point_at(page, "transformer.<i>t")
    shows(page, "#map-tip", "Transformer <i>t")
    assert (
        f"({undefended.summary['transformer_max_percent']:.0f} % of nameplate): overloaded"
        in page.inner_text("#map-now")
    )

    page.fill("#map-find", "Shop")
    shows(page, "#map-name", "Bus shop")
    page.locator("td button", has_text="transformer.large").click()
    shows(page, "#map-name", "Transformer large")
    before = picture(page)
    page.click("#map-in")
    assert picture(page) != before


def test_the_browser_finds_the_violations_that_the_run_counted(visit, tmp_path):
    keys = {"time": {"hours": 24, "step_minutes": 60}, "limits.v_min_pu": 0.99, "limits.v_max_pu": 1.035}
    result = cosim.simulate(cosim.load_scenario("ieee37-botnet", keys), "none")
    page = visit(result.save(tmp_path / "run"))
    ready(page, "map")
    found = page.evaluate("""() => {
        const {feeder, view} = document.getElementById('map').parts;
        const flags = (x, key) => view.day.solved.map((_, k) => feeder.reading(x, view.day, k)[key]);
        const judged = feeder.busItems.filter(x => x.column >= 0);
        return judged.map(x => [x.name, flags(x, 'under'), flags(x, 'over')]);
    }""")
    by_bus = result.voltages[list(result.layout["nodes"])].T.groupby(result.layout["nodes"])
    under, over = by_bus.min() < 0.99 - 1e-5, by_bus.max() > 1.035 + 1e-5
    assert 0 < under.to_numpy().mean() < 1 and 0 < over.to_numpy().mean() < 1
    assert {bus: flags for bus, *flags in found} == {
        x: [under.loc[x].tolist(), over.loc[x].tolist()] for x in under.index
    }

    limits = page.locator("table", has_text="Longest stretch")
    assert limits.locator("tbody tr:visible").count() == 12
    limits.get_by_role("button", name="Longest stretch").click()
    page.get_by_role("button", name="Show all").first.click()
    minutes = limits.locator("td:nth-child(3):visible").evaluate_all("all => all.map(x => +x.dataset.n)")
    assert len(minutes) == result.summary["broken_limits"] and minutes == sorted(minutes, reverse=True)


def test_a_table_sorts_by_number_not_by_text(visit, street):
    table = visit(street[0]).locator("table", has_text="Hot spot, °C")
    for order in (["1,000", "100", "9"], ["9", "100", "1,000"]):
        table.get_by_role("button", name="kVA").click()
        assert table.locator("td:nth-child(2)").all_inner_texts() == order
    table.get_by_role("button", name="Transformer", exact=False).first.click()
    assert table.locator("td:nth-child(2)").all_inner_texts() == ["100", "1,000", "9"]


def test_a_chart_zooms_with_its_other_panels_and_comes_back(visit, street):
    page = visit(street[0])
    panels = ready(page, "voltage-envelope").locator(".panel")

    def ranges():
        return panels.evaluate_all(
            "all => all.map(x => x.layout.xaxis.range.map(t => Date.parse(t.replace(' ', 'T'))))"
        )

    whole, area = ranges(), panels.first.locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, y, steps=3)
    page.mouse.up()
    zoomed = "figure[id='voltage-envelope'] .panel:last-child"
    page.locator(f"{zoomed} .xtick", has_text="01:10").wait_for()
    minutes = (np.array(ranges()) - whole[0][0]) / 60_000
    assert minutes == pytest.approx(np.array([[60, 120]] * 2), abs=1)
    page.wait_for_timeout(400)  # or the drag would count as a first click
    page.mouse.dblclick(box["x"] + 50, y, delay=20)
    page.locator(f"{zoomed} .xtick", has_text="04:00").wait_for()
    assert ranges() == whole


def test_names_stay_text_everywhere(visit, street):
    page = visit(street[0])
    draw_all(page)
    assert page.inner_text("h1") == MARKUP and page.title().startswith(MARKUP)
    assert "line.<b>x" in page.locator("figure[id='line-loading'] .legend button").all_inner_texts()
    assert "</script>.1" in page.locator("figure[id='voltage-heat-map'] .ytick").all_text_contents()
    ready(page, "line-loading").locator(".nsewdrag").first.hover(force=True)
    shows(page, "figure[id='line-loading'] .hoverlayer", "line.<b>x: ")
    assert page.locator("b, u, a:not(nav a), i:not(.legend i)").count() == 0
    assert page.locator("script:not([type])").count() == 2


def test_without_scripts_and_in_print_the_pictures_stand_in(visit, street):
    page = visit(street[0])
    ready(page, "map")
    count = len(list((street[0] / "figures").iterdir()))
    assert page.locator("img:visible").count() == 0
    page.emulate_media(media="print")
    assert page.locator("img:visible").count() == count and page.locator("#map-canvas").is_visible()
    assert page.locator(".drawn:visible, nav:visible, #map-slider:visible").count() == 0
    assert visit(street[0], java_script_enabled=False).locator("img:visible").count() == count


def test_a_run_fits_a_phone(visit, street):
    page = visit(street[0], 360, has_touch=True, is_mobile=True)
    draw_all(page)
    assert is_within_the_screen(page) and page.evaluate("() => innerWidth") == 360


def test_a_day_that_did_not_converge_says_so_on_the_map(visit, two_buses, tmp_path):
    result = cosim.simulate(two_buses(attack_kw=90_000), baseline=True)
    page = visit(result.save(tmp_path / "run"))
    draw_all(page)
    assert page.inner_text("#map-time") == "01:00"
    assert page.inner_text("#map-state").startswith("✗ Attack, undefended: the power flow did not converge")


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_kind_of_stored_result_draws_each_chart_on_a_narrow_screen(visit, folder, tmp_path):
    page = visit(cosim.load_run(folder).save(tmp_path / "run"), 360)
    names = draw_all(page)
    assert set(names) - {"map"} == {file.stem for file in (tmp_path / "run" / "figures").iterdir()}
    assert page.locator(".panel:not(:has(.trace, .hm))").count() == 0
    assert is_within_the_screen(page)


def test_hosting_names_each_bus_of_its_map(visit, tmp_path):
    keys = {"time.step_minutes": 60, "controller.name": "none", "attack": []}
    result = cosim.hosting(cosim.load_scenario("eulv-botnet", keys), days=1)
    page = visit(result.save(tmp_path / "run"), 360)
    draw_all(page)
    texts = page.evaluate("() => document.querySelector('#headroom .panel').data.at(-1).text")
    row = result.tables["buses"].iloc[0]
    assert any(
        text.startswith(f"Bus {row['bus']}<br>Headroom {row['headroom_kw']:,.1f} kW") for text in texts
    )
    assert is_within_the_screen(page)
