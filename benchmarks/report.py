"""The size of a large feeder's report, and how soon it can be used. Needs Playwright and Chromium.

Give a master file, whose scenario from `cosim new` is run on three days under `dimming`, or a run folder.
The report is usable when its answer is on the screen and the map has followed a move of the slider. Beside
the wall time stands the CPU time of the page's main thread, which a busy machine changes much less. The
first chart follows, once Plotly has started. The yardstick is a page with Plotly's script alone.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import cosim

_PLOTLY = b'<script id="plotly" type="text/plain">'
_SLIDE = """async () => {
    const until = async (test) => { while (!test()) await new Promise((done) => setTimeout(done, 10)); };
    const [map, slider, time] = ["map", "map-slider", "map-time"].map((id) => document.getElementById(id));
    await until(() => "ready" in map.dataset);
    const before = time.textContent;
    slider.value = (+slider.value + 7) % slider.max;
    slider.dispatchEvent(new Event("input"));
    await until(() => time.textContent !== before);
}"""


def stored(source: Path, scratch: Path) -> Path:
    if source.is_dir():
        return Path(shutil.copytree(source, scratch / "run"))
    cosim.new_scenario(source, scratch / "scenario.toml")
    return cosim.simulate(scratch / "scenario.toml", "dimming", baseline=True).save(
        scratch / "run", report=False
    )


def visit(browser, file: Path, is_report: bool) -> dict[str, tuple[float, float]]:
    """Wall and CPU seconds from the start of loading to each stage."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(120_000)
    tools, stages = page.context.new_cdp_session(page), {}
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def reached(stage: str) -> None:
        metrics = {x["name"]: x["value"] for x in tools.send("Performance.getMetrics")["metrics"]}
        stages[stage] = time.perf_counter() - start, metrics["TaskDuration"]

    start = time.perf_counter()
    page.goto(file.as_uri())
    if is_report:
        page.evaluate(_SLIDE)
    reached("usable")
    if is_report:
        page.locator("figure.chart[data-ready]").first.wait_for()
        reached("first chart drawn")
        for _ in range(10):
            page.evaluate(_SLIDE)
        reached("after ten more moves")
    page.close()
    return stages


def main(source: Path, repeats: int) -> None:
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        sys.exit("No chromium is on the PATH.")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = stored(source, Path(scratch))
        start = time.process_time()
        report = cosim.write_report(folder)
        seconds, megabytes = time.process_time() - start, report.stat().st_size / 1e6
        print(f"Read and written in {seconds:.1f} s of CPU: {megabytes:.1f} MB")
        bare, (*_, rest) = (
            Path(scratch, "bare.html"),
            report.read_bytes().partition(_PLOTLY),
        )
        bare.write_bytes(b'<!DOCTYPE html><meta charset="utf-8"><body><script>' + rest)
        browser = playwright.chromium.launch(executable_path=chromium)
        runs = [(visit(browser, bare, False), visit(browser, report, True)) for _ in range(repeats)]
    yardstick = min(run["usable"][1] for run, _ in runs)
    print(f"Plotly alone: {min(run['usable'][0] for run, _ in runs):.2f} s, {yardstick:.2f} s of CPU")
    for stage in runs[0][1]:
        wall, cpu = (min(run[stage][k] for _, run in runs) for k in (0, 1))
        print(f"Report, {stage}: {wall:.2f} s, {cpu:.2f} s of CPU ({cpu / yardstick:.1f} times Plotly alone)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a master file, such as IEEE 8500's, or a run folder")
    parser.add_argument("--repeats", type=int, default=3)
    main(**vars(parser.parse_args()))
