"""Records what a release promises, for `test_release.py`.

With that release importable as `cosim`, run `python record.py FOLDER`, where `FOLDER/inputs` holds the input
files. A recorded folder stands for what users keep, so it is never made again or edited.
"""

import builtins
import dataclasses
import inspect
import json
import re
import subprocess
import sys
from collections.abc import Mapping
from contextlib import chdir, suppress
from pathlib import Path

import cosim

JOBS = {
    "run": "run inputs/day.toml",
    "run-of-plug-ins": "run inputs/day.toml --controller inputs/plug_ins.py:Careful "
    "--set attack.0.kind=inputs/plug_ins.py:Greedy --set attack.0.share=0.5",
    "montecarlo": "montecarlo inputs/day.toml --controller deterministic --days 2",
    "montecarlo-closed-loop": "montecarlo inputs/day.toml --days 2 --replications 2 --shift load.peak=1.1",
    "compare": "compare inputs/day.toml --controllers none,dro --days 2",
    "sweep": "sweep inputs/day.toml --vary load.peak=0.8,1",
    "sweep-of-plans": "sweep inputs/pv.toml --job plan --vary controller.radius_kw=0,1",
    **{
        f"plan-{kind}": f"plan inputs/{kind}.toml"
        for kind in ("pv", "stations", "soft-open-points", "switching", "reserves")
    },
    "attack": "attack inputs/day.toml",
    "linearity": "linearity inputs/day.toml --cases 2 --days 1",
    "study": "study reconfiguration --quick --set time.hours=1 --set plan.max_trees=2",
}
"""The commands that write a run folder, by the folder's name."""
QUESTIONS = [
    "list",
    "feeder inputs/ring.dss",
    *(f"data inputs/{kind}.csv --kind {kind}" for kind in ("load", "solar", "sessions")),
    "new inputs/ring.dss",
    "export run --step 1",
]
UNFINISHED = "montecarlo ieee13-attack --controller none --days 3 --set time.hours=1"
"""The job whose checkpoint is recorded, after its first day."""


def arguments_of(function):
    """Each as its name, its kind and its default, in order."""
    return [
        f"{item.name}: {item.kind.name}" + ("" if item.default is item.empty else f" = {_text(item.default)}")
        for item in inspect.signature(function).parameters.values()
    ]


def _text(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def members_of(kind):
    """The arguments of each public method, and None for any other member. A library's own are left out."""
    ours = [base for base in kind.__mro__ if not re.match(r"builtins|typing|pydantic|gym", base.__module__)]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    if dataclasses.is_dataclass(kind):
        names |= {item.name for item in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: arguments_of(x) if callable(x) else None for name, x in found.items()}


def objects_met(scenario):
    """What a program is handed: results, and the arguments of its controller's methods."""
    met = {}

    class Watching(cosim.Controller):
        def reset(self, context):
            met["Context"] = context

        def step(self, obs):
            met["Observation"], met["Observation.vehicles"] = obs, obs.vehicles[0]

    met["Scenario"] = cosim.load_scenario(scenario)
    met["RunResult"] = cosim.simulate(scenario, Watching())
    met["FeederEnv"] = cosim.FeederEnv(scenario)
    return met


def leaves(value, path=""):
    """Each value of nested tables and lists, by its dotted key."""
    if not isinstance(value, Mapping | list) or not value:
        return {path: value}
    items = value.items() if isinstance(value, Mapping) else enumerate(value)
    return {k: v for key, x in items for k, v in leaves(x, f"{path}.{key}".lstrip(".")).items()}


def keys_of(value, path=""):
    """The dotted keys of a JSON object. The items of a list share theirs."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    items = value.items() if isinstance(value, Mapping) else ()
    return {
        k for key, x in items for name in [f"{path}.{key}".lstrip(".")] for k in {name, *keys_of(x, name)}
    }


def scenario_values(file):
    """Every key of a scenario as it is loaded, but for the feeder's path."""
    values = leaves(cosim.load_scenario(file).model_dump(mode="json"))
    return {key: value for key, value in values.items() if key not in ("feeder", "format_version")}


def flags_in(help_text):
    """Whether each flag takes a value or must be given, and its default."""
    flags = {}
    for entry in re.split(r"\n  (?=-)", help_text.partition("Options:")[2].partition("Commands:")[0])[1:]:
        name, value = re.match(r"(?:-\w, )?(--[\w-]+)( \S)?", entry).groups()
        default = re.search(r"\[default: ([^];]*)", " ".join(entry.split()))
        flags[name] = {
            "value": bool(value),
            "required": "[required]" in entry,
            "default": default and default[1],
        }
    return flags


def _cosim(line):
    command = [sys.executable, "-m", "cosim", *line.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def _names():
    names = {}
    for name in cosim.__all__:
        item = getattr(cosim, name)
        if not inspect.isclass(item):
            names[name] = {"arguments": arguments_of(item)}
            continue
        bases = [
            base.__name__ for base in item.__mro__[1:] if base.__name__ in (*cosim.__all__, *dir(builtins))
        ]
        names[name] = {"bases": bases, "members": members_of(item)}
        if not issubclass(item, Exception | cosim.Scenario | cosim.Context | cosim.Result):
            names[name]["arguments"] = arguments_of(item)  # the others are made by the product only
    return names


def _stop_after_a_day(stage, done, _):
    if stage == "Days" and done:
        raise KeyboardInterrupt


def record():
    for name, line in JOBS.items():
        _cosim(f"{line} --no-report --out {name}")
        for file in Path(name).glob("*.toml"):
            file.write_text(file.read_text().replace(f"{Path.cwd()}/", "../"))
    with suppress(KeyboardInterrupt):
        scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 1, "controller.name": "none"})
        cosim.montecarlo(scenario, 3, checkpoint="unfinished.resume", progress=_stop_after_a_day)
    commands = re.findall(r"^  (\w+)", _cosim("--help").partition("Commands:")[2], re.M)
    files = ("only-feeder", "every-table", "soft-open-points", "switching", "reserves")
    promises = {
        "names": _names(),
        "attributes": {
            name: sorted({*members_of(type(item)), *(x for x in vars(item) if not x.startswith("_"))})
            for name, item in objects_met("inputs/day.toml").items()
        },
        "flags": {name: flags_in(_cosim(f"{name} --help")) for name in commands},
        "scenarios": {name: scenario_values(f"inputs/{name}.toml") for name in files},
        "jobs": JOBS,
        "answers": {line: sorted(keys_of(json.loads(_cosim(f"{line} --json")))) for line in QUESTIONS},
        "unfinished": UNFINISHED,
    }
    for name in ("scenario.toml", "step-1.dss"):
        Path(name).unlink()
    Path("promises.json").write_text(json.dumps(promises, indent=1) + "\n")


if __name__ == "__main__":
    with chdir(sys.argv[1]):
        record()
