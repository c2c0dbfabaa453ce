"""The commands. Each reads its flags and calls the function of the same job in `cosim`."""

import inspect
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.federate import federate
from cosim.cli.session import Output, carry_out, quiet, show
from scenarios.readers.options import ReadOptions

if TYPE_CHECKING:
    from scenarios.schema.scenario import Scenario

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"feeder-cosim {cosim.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Does a controller keep a feeder within its limits while EV charging is under attack?

    Start with: cosim run ieee13-attack
    """


@app.command()
def run(
    scenario: o.ScenarioName,
    controller: o.Controller = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    no_baseline: o.NoBaseline = False,
    measurements: Annotated[
        bool | None,
        Option(
            help="Write measurements.csv. By default, where it can differ from the truth.", show_default=False
        ),
    ] = None,
    measurement_rows: o.MeasurementRows = None,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.OneWorker = 1,
    as_json: o.Json = False,
) -> None:
    """Simulate the day, and the same day without the attack and without the controller."""
    with quiet(as_json):
        loaded = _controlled(*o.scenario_from(scenario, seed, no_attack, solver, settings), controller)
    work = partial(
        cosim.simulate, loaded, baseline=not no_baseline, **o.measuring(measurements, measurement_rows)
    )
    carry_out("run", _label(loaded), Output(out, force, no_report, as_json), work)


@app.command()
def compare(
    scenario: o.ScenarioName,
    controllers: Annotated[str, Option(help="Separated by commas.", metavar="A,B")],
    days: o.Days = 1,
    mode: o.Mode = None,
    replications: o.Replications = 1,
    shift: o.Shift = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    no_baseline: o.NoBaseline = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Run several controllers on the same days, in closed loop unless --mode says otherwise."""
    loaded, _ = o.scenario_from(scenario, seed, no_attack, solver, settings)
    more = _many_days(mode or "closed-loop", replications, shift, workers, scheduler)
    work = partial(cosim.compare, loaded, controllers, days, baseline=not no_baseline, **more)
    carry_out("compare", f"{loaded.name}-compare", Output(out, force, no_report, as_json), work, resume)


@app.command()
def linearity(
    scenario: o.ScenarioName,
    cases: Annotated[int, Option(help="Perturbed cases around each step.", metavar="N")] = 10,
    days: Annotated[int, Option(help="Days simulated for the error really met.", metavar="N")] = 3,
    controller: o.Controller = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.OneWorker = 1,
    as_json: o.Json = False,
) -> None:
    """Hold the linear models against Newton power flow."""
    with quiet(as_json):
        loaded = _controlled(*o.scenario_from(scenario, seed, no_attack, solver, settings), controller)
    work = partial(cosim.linearity, loaded, cases=cases, days=days)
    carry_out("linearity", f"{loaded.name}-linearity", Output(out, force, no_report, as_json), work)


@app.command()
def montecarlo(
    scenario: o.ScenarioName,
    days: o.Days = 100,
    mode: o.Mode = None,
    engine: Annotated[
        str, Option(help="auto, or opendss to solve every day there.", metavar="NAME")
    ] = "auto",
    measurements: Annotated[
        str | None,
        Option(help="Write what was reported and what was true: parquet or csv.", metavar="FORMAT"),
    ] = None,
    measurement_rows: o.MeasurementRows = None,
    replications: o.Replications = 1,
    shift: o.Shift = None,
    controller: o.Controller = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    no_baseline: o.NoBaseline = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Measure confidence on unseen days: of a day-ahead schedule if the controller can plan one."""
    with quiet(as_json):
        loaded = _controlled(*o.scenario_from(scenario, seed, no_attack, solver, settings), controller)
    more = _many_days(mode, replications, shift, workers, scheduler)
    more |= o.measuring(measurements, measurement_rows)
    work = partial(cosim.montecarlo, loaded, days, baseline=not no_baseline, engine=engine, **more)
    carry_out(
        "montecarlo", f"{_label(loaded)}-montecarlo", Output(out, force, no_report, as_json), work, resume
    )


@app.command()
def plan(
    scenario: o.ScenarioName,
    days: Annotated[int | None, Option(help="Test days: plan.test_days by default.", metavar="N")] = None,
    controller: Annotated[str | None, Option(help="The risk model: dro by default.", metavar="NAME")] = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Solve the scenario's [plan], and write a scenario with it in place."""
    from cosim.jobs.plan import problem_of

    loaded, named = o.scenario_from(str(problem_of(scenario)), seed, no_attack, solver, settings)
    more: dict[str, Any] = {"controller": controller or named, "workers": workers, "scheduler": scheduler}
    work = partial(cosim.plan, loaded, days, **more)
    carry_out("plan", f"{loaded.name}-plan", Output(out, force, no_report, as_json), work)


@app.command()
def attack(
    scenario: o.ScenarioName,
    kind: Annotated[
        str,
        Option(
            "--kind", help="step (the fewest kW for one step) or surge (the smallest botnet).", metavar="KIND"
        ),
    ] = "step",
    controller: o.Controller = None,
    seed: o.Seed = None,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.OneWorker = 1,
    as_json: o.Json = False,
) -> None:
    """Find the smallest attack that breaks a limit, and write a scenario that replays it."""
    with quiet(as_json):
        loaded = _controlled(*o.scenario_from(scenario, seed, False, solver, settings), controller)
    work = partial(cosim.attack, loaded, kind=kind)
    carry_out("attack", f"{_label(loaded)}-attack", Output(out, force, no_report, as_json), work)


@app.command()
def hosting(
    scenario: o.ScenarioName,
    days: Annotated[
        int | None, Option(help="Test days of each share. By default, enough to forgive two.", metavar="N")
    ] = None,
    controller: o.Controller = None,
    controllers: Annotated[str | None, Option(help="Several, separated by commas.", metavar="A,B")] = None,
    risk: Annotated[
        float | None, Option(help="Allowed share of unsafe days: controller.risk by default.", metavar="P")
    ] = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Find the largest share of homes with a charger that the feeder holds, with the attack and without."""
    loaded, named = o.scenario_from(scenario, seed, no_attack, solver, settings)
    more: dict[str, Any] = {"controllers": controllers, "workers": workers, "scheduler": scheduler}
    work = partial(cosim.hosting, loaded, days, controller=controller or named, risk=risk, **more)
    carry_out("hosting", f"{loaded.name}-hosting", Output(out, force, no_report, as_json), work)


@app.command()
def sweep(
    scenario: o.ScenarioName,
    vary: Annotated[list[str], Option(help="Several give every combination.", metavar="KEY=A,B,C")],
    job: Annotated[str, Option(help="run, montecarlo or plan.", metavar="JOB")] = "run",
    days: Annotated[int | None, Option(help="1 for run, 100 for montecarlo.", metavar="N")] = None,
    mode: o.Mode = None,
    replications: o.Replications = 1,
    shift: o.Shift = None,
    controller: o.Controller = None,
    seed: o.Seed = None,
    no_attack: o.NoAttack = False,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Repeat a job over the values of some keys."""
    loaded, named = o.scenario_from(scenario, seed, no_attack, solver, settings)
    more = _many_days(mode, replications, shift, workers, scheduler)
    work = partial(cosim.sweep, loaded, o.variations(vary), job, days, controller=controller or named, **more)
    carry_out("sweep", f"{loaded.name}-sweep", Output(out, force, no_report, as_json), work, resume)


@app.command()
def study(
    name: Annotated[str, Argument(help="As `cosim list` shows them.", metavar="NAME")],
    quick: Annotated[bool, Option("--quick", help="A small version, to see that it runs.")] = False,
    controller: Annotated[
        list[str] | None,
        Option(help="For leaderboard and defences: add your own. Repeatable.", metavar="NAME"),
    ] = None,
    days: Annotated[
        int | None, Option(help="Test days of leaderboard (100) and defences (72).", metavar="N")
    ] = None,
    seed: o.Seed = None,
    solver: o.Solver = None,
    settings: o.Set = None,
    out: o.Out = None,
    force: o.Force = False,
    no_report: o.NoReport = False,
    workers: o.Workers = 1,
    scheduler: o.Scheduler = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Repeat a paper's experiments, and put our figures beside its findings; or compare defences."""
    more: dict[str, Any] = {
        "overrides": o.overrides_from(seed, solver, settings),
        "workers": workers,
        "scheduler": scheduler,
    }
    work = partial(cosim.study, name, quick=quick, controllers=controller or (), days=days, **more)
    carry_out("study", f"{name}{'-quick' * quick}", Output(out, force, no_report, as_json), work, resume)


@app.command()
def feeder(feeder: o.FeederName, as_json: o.Json = False) -> None:
    """Check a feeder, and solve it as it is written."""
    with quiet(as_json):
        figures = cosim.check_feeder(feeder)
    show(figures, as_json, partial(terminal.show_facts, figures, hidden="voltage_pu"))


@app.command()
def convert(
    file: Annotated[str, Argument(help="MATPOWER (.m, .mat) or pandapower (.json).", metavar="FILE")],
    out: Annotated[
        Path | None, Option(help="The file to write: FILE's name with .dss by default.", metavar="MASTER")
    ] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a MATPOWER or pandapower network as an OpenDSS model."""
    from cosim.jobs.convert import converted

    with quiet(as_json):
        figures = converted(file, out or f"{Path(file).stem}.dss", force)
    show(figures, as_json, partial(terminal.show_facts, figures))


def data(
    file: Annotated[Path, Argument(help="CSV, Excel, a weather file or ACN-Data JSON.", metavar="FILE")],
    kind: Annotated[str, Option(help="sessions, solar or load.", metavar="KIND")],
    as_json: o.Json = False,
    **options: Any,
) -> None:
    """Show how a data file is read."""
    with quiet(as_json):
        figures = cosim.check_data(file, kind, **options)
    show(figures, as_json, partial(terminal.show_facts, figures))


def _with_read_options(command: Any) -> Any:
    """Gives `command` a flag for each option that a scenario has for reading a file."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, Option(help=field.description, show_default=False)],
        )
        for name, field in ReadOptions.model_fields.items()
    ]
    command.__signature__ = inspect.Signature([*own, *flags])
    return command


app.command()(_with_read_options(data))


@app.command()
def new(
    feeder: o.FeederName,
    out: Annotated[Path, Option(help="The file to write.", metavar="FILE")] = Path("scenario.toml"),
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a commented scenario that runs on a feeder."""
    path = cosim.new_scenario(feeder, out, force=force)
    show(
        {"file": str(path)},
        as_json,
        lambda: print(f"Wrote {path}. Next: cosim run {terminal.shell_word(path)}"),
    )


@app.command()
def export(
    run: o.RunFolder,
    step: Annotated[int, Option(help="From 0.", metavar="K")],
    out: Annotated[
        Path | None, Option(help="The file to write: step-K.dss by default.", metavar="FILE")
    ] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write one step of a run as a self-contained OpenDSS file."""
    path = cosim.export_step(run, step, out or f"step-{step}.dss", force=force)
    show({"file": str(path), "step": step}, as_json, lambda: print(f"Wrote {path}"))


@app.command()
def report(run: o.RunFolder, as_json: o.Json = False) -> None:
    """Draw the report of a saved run again."""
    path = cosim.write_report(run)
    show({"file": str(path)}, as_json, lambda: print(f"Report: {path}"))


app.command()(federate)


@app.command("list")
def list_bundled(as_json: o.Json = False) -> None:
    """Show the bundled feeders, scenarios, controllers and studies."""
    catalogue = cosim.list_bundled()
    show(catalogue, as_json, partial(terminal.show_catalogue, catalogue))


def _controlled(scenario: "Scenario", by_set: str | None, by_flag: str | None) -> "Scenario":
    name = by_set if by_flag is None else by_flag
    return cosim.load_scenario(scenario, None if name is None else {"controller.name": name})


def _label(scenario: "Scenario") -> str:
    return f"{scenario.name}-{Path(scenario.controller.name.rpartition(':')[2]).stem}"


def _many_days(
    mode: str | None, replications: int, shift: list[str] | None, workers: int, scheduler: str | None
) -> dict[str, Any]:
    shifted = o.assignments("--shift", shift)
    return {
        "mode": mode,
        "replications": replications,
        "shift": shifted,
        "workers": workers,
        "scheduler": scheduler,
    }
