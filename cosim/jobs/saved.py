"""Jobs on a run that has been saved."""

from pathlib import Path

from cosim.results.folder import staged, write_file
from cosim.results.result import Result, RunResult, load_run, run_folder
from feeders.errors import InputError


def export_step(run: Result | str | Path, step: int, out: str | Path, *, force: bool = False) -> Path:
    """Writes one step of a simulated day as a self-contained file for plain OpenDSS.

    Parameters
    ----------
    run : RunResult, str or pathlib.Path
        A day, or its run folder.
    step : int
        Counted from 0. With steps of 5 minutes, step 12 begins at 01:00.
    out : str or pathlib.Path
        The file to write, usually ending in `.dss`.
    force : bool, default False
        Whether to replace that file if it exists.

    Returns
    -------
    pathlib.Path
        The file. It builds the circuit with that step's loads, taps and switches, and solves it.

    Raises
    ------
    InputError
        If `run` is not a single day, if it has no such step, or if `out` exists and `force` is not given.
    JobError
        If the file cannot be written.

    Examples
    --------
    >>> cosim.export_step("runs/eulv-botnet", 266, "strike.dss")  # doctest: +SKIP
    """
    result = run if isinstance(run, Result) else load_run(run)
    if not isinstance(result, RunResult):
        raise InputError(
            f"Only a single day has steps to export, and this is a {result.summary['job']} result."
        )
    path = Path(out).expanduser()
    write_file(path, result.opendss_text(step), force)
    return path


def write_report(run: str | Path) -> Path:
    """Draws the report and the figures of a run folder again, from its tables. Nothing is simulated.

    Parameters
    ----------
    run : str or pathlib.Path
        The run folder of any job, from this release or an earlier one. Its `report.html` and `figures/`
        are replaced.

    Returns
    -------
    pathlib.Path
        The path of `report.html`: one file, which works offline.

    Raises
    ------
    InputError
        If `run` is not a run folder, or is damaged.
    JobError
        If the report cannot be written.
    """
    folder = run_folder(run)
    result = load_run(folder)
    from cosim.reports import draw_report

    with staged(folder) as stage:
        draw_report(result, stage)
    return folder / "report.html"
