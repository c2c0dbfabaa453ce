"""Jobs on a run that has been saved."""

from pathlib import Path

from cosim.results.folder import staged, write_file
from cosim.results.result import Result, RunResult, load_run, run_folder
from feeders.errors import InputError


def export_step(run: Result | str | Path, step: int, out: str | Path, *, force: bool = False) -> Path:
    """Writes one self-contained file that gives `step` (from 0) in plain OpenDSS."""
    result = run if isinstance(run, Result) else load_run(run)
    if not isinstance(result, RunResult):
        raise InputError(
            f"Only a single day has steps to export, and this is a {result.summary['job']} result."
        )
    path = Path(out).expanduser()
    write_file(path, result.opendss_text(step), force)
    return path


def write_report(run: str | Path) -> Path:
    """Draws the report and the figures of a run folder again. Returns the report's path."""
    folder = run_folder(run)
    result = load_run(folder)
    from cosim.reports import draw_report

    with staged(folder) as stage:
        draw_report(result, stage)
    return folder / "report.html"
