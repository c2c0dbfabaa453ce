"""What a job returns, and the run folder that holds it."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllers.registry import BUILT_IN
from cosim.results.data_set import FILES, DataSet
from cosim.results.folder import SUMMARY, check_folder, is_run, staged, summary_text
from cosim.results.frames import MAP_FILE
from feeders.errors import InputError
from scenarios.schema.files import read_scenario, scenario_text
from scenarios.schema.scenario import FORMAT_VERSION, Scenario

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TABLES: dict[str, dict[str, str | None]] = {
    "run": {
        "voltages": "minute",
        "currents": "minute",
        "devices": "minute",
        "vehicles": None,
        "chargers": None,
        "events": None,
        "transformers": None,
        "measurements": None,
    },
    "montecarlo": {"days": None, "limits": None, "hours": None, "episodes": None},
    "compare": {"rows": None, "days": None},
    "sweep": {"rows": None, "days": None},
    "plan": {"sites": None, "schedule": None, "shortfalls": None, "limits": None, "hours": None},
    "study": {"claims": None, "rows": None, "limits": None},
    "attack": {"margins": None, "limits": None},
    "hosting": {"rows": None, "shares": None, "buses": None},
    "linearity": {"steps": None, "nodes": None, "growth": None},
}
"""The tables of each job, with the column that is the index of each."""
_ADDED_TABLES = {
    "transformers": "transformer_max_percent",
    "chargers": "chargers",
    "measurements": "measurements",
}
"""Tables that a run folder may lack, each with a key that its summary lacks too."""
REPORT_ENTRIES = ("report.html", "figures")
_SCENARIO, _LAYOUT = "scenario.toml", "layout.json"
_FILES = {"run": ("opendss.zip", MAP_FILE), "plan": ("problem.toml",)}
"""What else a job's folder holds; a result keeps each as bytes. An older folder has no `MAP_FILE`."""


class Lazy(Mapping[str, Any]):
    """Values that are made when they are first asked for: most runs in a script never need their tables."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers, self._made = makers, dict[str, Any]()

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)


class Result:
    """What a job found. Jobs and `load_run` return it; in a notebook it shows the answer of its report.

    Parameters
    ----------
    summary : dict
        What `--json` prints. Its key `job` names the job, and each figure has its unit in its key.
    scenario : Scenario
        The scenario that ran, with every default written out.
    tables : mapping of str to pandas.DataFrame
        One for each CSV file of the run folder, by the file's name without `.csv`.
    extras : mapping
        The layout and the folder's other files.

    Attributes
    ----------
    summary : dict
        The figures and the warnings.
    scenario : Scenario
        The scenario that ran.
    tables : mapping of str to pandas.DataFrame
        The tables, by name.

    Examples
    --------
    >>> result = cosim.montecarlo("ieee13-attack", days=100)  # doctest: +SKIP
    >>> result.summary["confidence"], result.tables["limits"].head()  # doctest: +SKIP
    >>> result.plot("risk-map").savefig("risk.pdf")  # doctest: +SKIP
    """

    def __init__(
        self,
        summary: dict[str, Any],
        scenario: Scenario,
        tables: Mapping[str, "pd.DataFrame"],
        extras: Mapping[str, Any],
    ) -> None:
        self.summary, self.scenario, self.tables, self._extras = summary, scenario, tables, extras

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.summary['job']} {self.scenario.name}: {', '.join(self.tables)}>"
        )

    def _repr_html_(self) -> str:
        from cosim.reports.web.html import summary_html

        return summary_html(self)

    def plot(self, name: str | None = None) -> "Figure":
        """Draws one figure of the report with Matplotlib. A notebook shows it.

        Parameters
        ----------
        name : str, optional
            The name of its file in `figures/`, without `.png`, such as `"voltage-envelope"`.
            By default, the report's first figure.

        Returns
        -------
        matplotlib.figure.Figure
            7.2 inches wide. Its `savefig` writes any format that Matplotlib knows.

        Raises
        ------
        InputError
            If this result has no such figure. The message lists those that it has.
        """
        from cosim.reports import draw_figure

        return draw_figure(self, name)

    @property
    def layout(self) -> dict[str, Any]:
        """The feeder's buses, branches, limits and devices, for drawing."""
        return dict(self._extras["layout"])

    @property
    def frames(self) -> dict[str, Any]:
        """What the report's map needs beyond the tables: the comparison days, and the chargers by bus."""
        return dict(json.loads(self._extras.get(MAP_FILE, "{}")))

    @property
    def measurements(self) -> "pd.DataFrame":
        """What each meter reported, and what was true. For many days, this reads all of their file.

        Raises
        ------
        InputError
            If the job was not asked to keep its measurements.
        """
        if "measurements" in self.tables:
            return self.tables["measurements"]
        if "data_set" not in self._extras:
            raise InputError(
                "This result has no measurements. Ask for them with simulate(..., measurements=True), "
                'montecarlo(..., measurements="parquet") or --measurements.'
            )
        return self._extras["data_set"].read()

    def save(self, folder: str | Path, *, force: bool = False, report: bool = True) -> Path:
        """Writes the run folder, whole or not at all.

        Parameters
        ----------
        folder : str or pathlib.Path
            It is made if it does not exist. Files in it that are not a run's stay.
        force : bool, default False
            Whether to replace an earlier run there.
        report : bool, default True
            Whether to write `report.html` and `figures/` too. `write_report` can add them later.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If the folder holds an earlier run and `force` is not given, if a file that is not a run's would
            be lost, or if the folder cannot be written to.
        JobError
            If writing fails, as on a full disk.
        """
        from cosim.results.csv_tables import write_table

        target, job = Path(folder).expanduser(), self.summary["job"]
        check_folder(target, entries(job), force)
        with staged(target, _entries_of_run(target)) as stage:
            (stage / SUMMARY).write_text(summary_text(self.summary) + "\n", encoding="utf-8")
            (stage / _SCENARIO).write_text(self._scenario_text(), encoding="utf-8")
            (stage / _LAYOUT).write_text(json.dumps(self.layout), encoding="utf-8")
            for name, table in self.tables.items():
                write_table(table, stage / f"{name}.csv")
            for name in _FILES.get(job, ()):
                if name in self._extras:
                    (stage / name).write_bytes(self._extras[name])
            if data := self._extras.get("data_set"):
                shutil.copyfile(data.path, stage / data.path.name)
            if report:
                from cosim.reports import draw_report

                draw_report(self, stage)
            check_folder(target, entries(job), force)  # another job may have finished there meanwhile
        return target

    def _scenario_text(self) -> str:
        flags = [
            f"--shift {key}={json.dumps(x, default=str)}" for key, x in self.summary.get("shift", {}).items()
        ]
        note = f"# The world of the training days. The test days had {' '.join(flags)!a}\n" if flags else ""
        # A common key that is written out would replace a plug-in's own default of that name.
        return note + scenario_text(self.scenario, every_key=self.scenario.controller.name in BUILT_IN)


class RunResult(Result):
    """One simulated day: a `Result` whose tables are also attributes. `simulate` and `load_run` return it.

    `voltages`, `currents` and `devices` have a row for each step, indexed by `minute`, the step's start.
    Where the power flow did not converge, the readings are NaN. The tables are those of the day itself: the
    comparison days have their figures in `summary["baseline"]` and `summary["undefended"]`.

    Examples
    --------
    >>> day = cosim.simulate("ieee13-attack", "droop")  # doctest: +SKIP
    >>> day.voltages["671.1"].idxmin()  # the minute of that node's lowest voltage  # doctest: +SKIP
    """

    @property
    def voltages(self) -> "pd.DataFrame":
        """In per unit, with a column for each node, such as `671.1`."""
        return self.tables["voltages"]

    @property
    def currents(self) -> "pd.DataFrame":
        """In amperes, with a column for each conductor at its first terminal, such as `line.650632.1`."""
        return self.tables["currents"]

    @property
    def devices(self) -> "pd.DataFrame":
        """The feeder's totals, such as `substation_kw`, and each device's values, such as `reg1.tap`."""
        return self.tables["devices"]

    @property
    def vehicles(self) -> "pd.DataFrame":
        """A row for each visit: its times in minutes, its pole, and the kWh wanted, delivered and unmet."""
        return self.tables["vehicles"]

    @property
    def events(self) -> "pd.DataFrame":
        """When attacks and violations began and ended, and each trouble of the controller or power flow."""
        return self.tables["events"]

    @property
    def transformers(self) -> "pd.DataFrame":
        """A row for each, the hottest first: loading in percent of nameplate, °C, and ageing in hours."""
        return self.tables["transformers"]

    def opendss_text(self, step: int) -> str:
        """An OpenDSS script that builds the circuit as it was in one step, and solves it.

        Parameters
        ----------
        step : int
            Counted from 0.

        Returns
        -------
        str
            The script, which needs no other file.

        Raises
        ------
        InputError
            If the run has no such step, or its power flow did not converge.
        """
        from cosim.simulation.replay import step_text

        return step_text(self._extras["opendss.zip"], step, self.summary["steps"])


def entries(job: str) -> list[str]:
    """Everything that a job's folder may hold."""
    tables = [f"{name}.csv" for name in TABLES.get(job, ())]
    tables += FILES.values() if job == "montecarlo" else ()
    return [SUMMARY, _SCENARIO, _LAYOUT, *REPORT_ENTRIES, *tables, *_FILES.get(job, ())]


def load_run(folder: str | Path) -> Result:
    """Reads the run folder of any job. It needs none of the files that the scenario names.

    Parameters
    ----------
    folder : str or pathlib.Path
        A folder that a command or `Result.save` wrote, in this release or an earlier one, or a file in it.

    Returns
    -------
    Result
        Equal to the one that was saved. For a single day it is a `RunResult`.

    Raises
    ------
    InputError
        If it is not a run folder, if one of its files is missing or damaged, or if a newer release wrote it.

    Examples
    --------
    >>> cosim.load_run("runs/eulv-botnet").summary["undefended"]["unsafe_steps"]  # doctest: +SKIP
    """
    from cosim.results.csv_tables import read_table

    path = run_folder(folder)
    summary = json.loads((path / SUMMARY).read_bytes())
    version, job = summary["format_version"], summary.get("job")
    if not isinstance(version, int) or version > FORMAT_VERSION or job not in TABLES:
        raise InputError(f"{path} has format_version {version!r} and job {job!r}: it needs a newer release.")

    def read(name: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return reader(path / name, *arguments)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{path / name} is missing or damaged: {cause}") from None

    tables = {
        name: read(f"{name}.csv", read_table, index)
        for name, index in TABLES[job].items()
        if name not in _ADDED_TABLES or _ADDED_TABLES[name] in summary
    }
    extras = {"layout": read(_LAYOUT, lambda file: json.loads(file.read_bytes()))}
    extras |= {name: read(name, Path.read_bytes) for name in _FILES.get(job, ()) if name != MAP_FILE}
    if job == "run" and (path / MAP_FILE).exists():
        extras[MAP_FILE] = read(MAP_FILE, lambda file: json.dumps(json.loads(file.read_bytes())).encode())
    if job == "montecarlo" and (file := _measurements_file(summary)):
        extras["data_set"] = DataSet(path.absolute() / file)
    if job == "run":
        for name, index in TABLES[job].items():
            if index and len(tables[name]) != summary["steps"]:
                raise InputError(
                    f"{path / name}.csv has {len(tables[name])} rows for {summary['steps']} steps."
                )
    return (RunResult if job == "run" else Result)(summary, read(_SCENARIO, read_scenario), tables, extras)


def run_folder(folder: str | Path) -> Path:
    path = Path(folder).expanduser()
    path = path.parent if path.is_file() and is_run(path.parent) else path
    if not is_run(path):
        raise InputError(f"{folder} is not a run folder: it has no readable {SUMMARY}.")
    return path


def _entries_of_run(folder: Path) -> list[str]:
    """A file of measurements that the run did not write is the user's own."""
    if not is_run(folder):
        return []
    summary = json.loads((folder / SUMMARY).read_bytes())
    others = set(FILES.values()) - {_measurements_file(summary)}
    return [name for name in entries(str(summary.get("job"))) if name not in others]


def _measurements_file(summary: Mapping[str, Any]) -> str | None:
    stated = summary.get("measurements")
    return next((x for x in FILES.values() if isinstance(stated, dict) and stated.get("file") == x), None)
