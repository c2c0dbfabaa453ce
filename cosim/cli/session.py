"""What surrounds every job on the command line: its folder, its progress bar and its output."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.cli import streams, terminal
from cosim.ensemble.checkpoint import Checkpoint, Unavailable
from cosim.results.folder import (
    check_folder,
    checkpoint_of,
    free_folders,
    is_run,
    summary_text,
    unfinished_folders,
    write_new,
)
from feeders.errors import InputError, some

if TYPE_CHECKING:
    from cosim.results.result import Result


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
    result, folder = _done(job, label, output, work, resume)
    show(result.summary, output.as_json, lambda: terminal.show_result(result))
    where = f"Results: {folder}" if output.no_report else f"Report: {folder / 'report.html'}"
    streams.check_output(where)
    print(where, file=sys.stderr if output.as_json else sys.stdout)


def _done(
    job: str, label: str, output: Output, work: Callable[..., "Result"], resume: bool | None
) -> tuple["Result", Path]:
    """Finds the job its folder and its checkpoint, and runs it there."""
    from cosim.results.result import entries

    run = partial(_run, label, output, work, resume)
    if output.folder:
        folder = output.folder.expanduser()
        if resume and is_run(folder) and not checkpoint_of(folder).exists() and not output.force:
            raise InputError(
                f"{folder} holds a finished job, so there is nothing to resume. --force runs it again."
            )
        check_folder(folder, entries(job), output.force)
        return run(
            folder, None if resume is None else Checkpoint(checkpoint_of(folder), resume, output.force)
        )

    folder = next(free_folders(label))
    check_folder(folder, entries(job), force=False)
    if resume is None:
        return run(folder, None)
    unfinished, refusals = unfinished_folders(label), []
    if resume and unfinished:
        for folder in unfinished:  # only the job itself can tell which of them is its own
            try:
                return run(folder, Checkpoint(checkpoint_of(folder), resume=True))
            except Unavailable as error:
                refusals.append(str(error))
        raise InputError("\n".join(refusals))
    if unfinished:
        files = some([str(checkpoint_of(folder)) for folder in unfinished], "unfinished job")
        terminal.warn(
            [f"This job starts anew beside {files}. To go on with an interrupted one, add --resume."]
        )
    return run(*next(_reserved(free_folders(label))))


def _reserved(folders: Iterable[Path]) -> Iterator[tuple[Path, Checkpoint]]:
    for folder in folders:
        try:
            yield folder, Checkpoint(checkpoint_of(folder))
        except Unavailable:  # a job that started at the same moment was quicker
            continue


def _run(
    label: str,
    output: Output,
    work: Callable[..., "Result"],
    resume: bool | None,
    folder: Path,
    checkpoint: Checkpoint | None,
) -> tuple["Result", Path]:
    """The checkpoint stays locked until the run folder is in place, and goes only then."""
    keeping = {"checkpoint": checkpoint, "resume": resume} if checkpoint else {}
    with checkpoint or nullcontext():
        if checkpoint and resume and not checkpoint.keys():
            terminal.warn(
                [f"There is no progress in {checkpoint.path} to resume, so the job starts from nothing."]
            )
        with _advice(checkpoint), quiet(output.as_json), terminal.progress_bar() as progress:
            result = work(progress=progress, **keeping)
            progress("Writing", 0, 1)
            save = partial(result.save, force=output.force, report=not output.no_report)
            if output.folder:
                save(folder)
            else:  # another job may have taken the first choice
                folder = write_new(chain([folder] * bool(checkpoint), free_folders(label)), save)
        if checkpoint:
            checkpoint.remove()
    return result, folder


@contextmanager
def _advice(checkpoint: Checkpoint | None) -> Iterator[None]:
    """Says what is left of a job that ends early."""
    try:
        yield
    except Unavailable:
        raise
    except BaseException as error:
        kept = ""
        if checkpoint and checkpoint.keys():
            kept = (
                f"The progress stays in {checkpoint.path}. Go on with --resume, or start anew with --force, "
                "as after any edit."
            )
        if isinstance(error, KeyboardInterrupt):
            print(f"Interrupted; no run was written. {kept}".strip(), file=sys.stderr)
        elif kept:
            error.add_note(kept)
        raise


def show(summary: dict[str, Any], as_json: bool, for_people: Callable[[], None]) -> None:
    if as_json:
        print(summary_text(summary))
    else:
        for_people()
    sys.stdout.flush()  # so that the answer comes first where both streams go to one file
    if not streams.output_is_lost():
        terminal.warn(summary.get("warnings", ()))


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
