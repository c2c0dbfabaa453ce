"""What surrounds every job on the command line: its folder, its progress bar and its output."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.cli import terminal
from cosim.folder import check_folder, free_folder, is_run, summary_text
from feeders.errors import InputError

if TYPE_CHECKING:
    from cosim.result import Result


@dataclass(frozen=True)
class Output:
    folder: Path | None
    force: bool
    no_report: bool
    as_json: bool


def carry_out(
    job: str, label: str, output: Output, work: Callable[..., "Result"], resume: bool | None = None
) -> None:
    """Does `work`, saves its result and shows it. `resume` is None for a job that keeps no progress."""
    from cosim.result import entries

    folder = output.folder.expanduser() if output.folder else free_folder(label)
    if resume and is_run(folder) and not _checkpoint(folder).exists() and not output.force:
        raise InputError(
            f"{folder} holds a finished job, so there is nothing to resume. --force runs it again."
        )
    check_folder(folder, entries(job), output.force)
    keeping: dict[str, Any] = {}
    checkpoint = _checkpoint(folder)
    if resume is not None:
        if not resume and (output.force or not output.folder):
            checkpoint.unlink(missing_ok=True)
        elif resume and not checkpoint.exists():
            terminal.warn(
                [f"There is no progress in {checkpoint} to resume, so the job starts from nothing."]
            )
        keeping = {"checkpoint": checkpoint, "resume": resume}
    try:
        with quiet(output.as_json), terminal.progress_bar() as progress:
            result = work(progress=progress, **keeping)
            progress("Writing", 0, 1)
            if not output.folder:
                folder = free_folder(label)  # another job may have taken the first choice
            result.save(folder, force=output.force, report=not output.no_report)
    except BaseException as error:
        advice = " Add --resume to the same command to go on, or --force to start anew, as after any edit."
        kept = advice if keeping and checkpoint.exists() else ""
        if isinstance(error, KeyboardInterrupt):
            print(f"Interrupted; no run was written.{kept}", file=sys.stderr)
        elif kept and not isinstance(error, InputError):
            error.add_note(kept.strip())
        raise
    if keeping:
        checkpoint.unlink(missing_ok=True)
    show(result.summary, output.as_json, lambda: terminal.show_result(result))
    where = f"Results: {folder}" if output.no_report else f"Report: {folder / 'report.html'}"
    print(where, file=sys.stderr if output.as_json else sys.stdout)


def show(summary: dict[str, Any], as_json: bool, for_people: Callable[[], None]) -> None:
    terminal.warn(summary.get("warnings", ()))
    if as_json:
        print(summary_text(summary))
    else:
        for_people()


@contextmanager
def quiet(as_json: bool) -> Iterator[None]:
    """Under `--json`, sends to standard error whatever a plug-in, a solver or a worker prints."""
    if not as_json:
        yield
        return
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _checkpoint(folder: Path) -> Path:
    place = folder.resolve()
    return (folder.parent / f"{folder.name}.resume") if place.name == folder.name else Path(f"{place}.resume")
