"""The attack `false-data`: meters report the schedule, a recording, or a changed reading."""

from collections.abc import Callable

from feeders.errors import InputError
from scenarios.attacks.interface import Attacker, BySignal, MeterView
from scenarios.attacks.ownership import nothing_owned, owned
from scenarios.devices.meters import matching
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import MINUTES_A_DAY, clock_minute
from scenarios.schema.telemetry_tables import SCHEDULES, FalseDataTable

_SCALE, _VOLTAGE_BIAS_PU, _REPLAY_MINUTES = 0.5, 0.02, 60


class FalseData(Attacker):
    def __init__(self, options: FalseDataTable, attack: Attack, key: str) -> None:
        self._options, self._attack, self._key = options, attack, key
        self._meters: dict[str, list[str]] | None = None

    def falsify_meters(self, view: MeterView) -> BySignal:
        if self._meters is None:
            self._meters = self._choose(view)
        report = self._report(view)
        return {signal: {x: report(signal, x) for x in names} for signal, names in self._meters.items()}

    def _choose(self, view: MeterView) -> dict[str, list[str]]:
        signals: dict[str, None] = dict.fromkeys(self._options.signals)
        signals |= {"service_kw": None} if "station_kw" in signals else {}
        meters = [(signal, name) for signal in signals for name in view.readings[signal]]
        if not meters:
            raise InputError(f"{self._key}: the scenario has no meter of {', '.join(self._options.signals)}.")
        chosen = matching([name for _, name in meters], self._options.meters, f"{self._key}.meters")
        meters = [meter for meter, on in zip(meters, chosen, strict=True) if on]
        taken = {
            x: owned([k for signal, k in meters if signal == x], self._attack, view.rng) for x in signals
        }
        if self._attack.share and not any(taken.values()):
            raise nothing_owned(self._key, self._attack, len(meters), "meters")
        return taken

    def _report(self, view: MeterView) -> Callable[[str, str], float]:
        options, now = self._options, view.readings
        if options.report == "scale":
            factor = _SCALE if options.scale is None else options.scale
            return lambda signal, name: factor * now[signal][name]
        if options.report == "bias":
            bias = _VOLTAGE_BIAS_PU if options.bias is None else options.bias
            return lambda signal, name: now[signal][name] + bias
        if options.report == "replay":
            length = options.replay_minutes or _REPLAY_MINUTES
            elapsed = (view.minute - clock_minute(self._attack.start)) % MINUTES_A_DAY
            recorded = view.earlier(view.minute - elapsed - length + elapsed % length)
            return lambda signal, name: recorded[signal][name]
        # The substation's meter is rid of the chargers' unscheduled power, but not of its losses.
        hidden_kw = sum(sum(now[x].values()) - sum(now[y][k] for k in now[x]) for x, y in SCHEDULES.items())
        return lambda signal, name: (
            now[SCHEDULES[signal]][name] if signal in SCHEDULES else now[signal][name] - hidden_kw
        )
