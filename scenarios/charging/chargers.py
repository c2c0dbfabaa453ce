"""Charging: which poles draw how much in a step, and what that does to the batteries.

Arrays over poles may have leading axes, so the same code charges one live day or many training days.
A vehicle charges from the minute it plugs in to the minute it leaves. Powers are means over the step.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from feeders.model.ports import Bools, Floats, Ints
from scenarios.charging.homes import HomeChargers
from scenarios.charging.intent import Draw, Intent, Span
from scenarios.charging.occupancy import Occupancy, Presence
from scenarios.charging.orders import EVEN_IF_EMPTY, FORCE_ON, PAST_LIMIT, Orders, Waiting, delayed_kw
from scenarios.charging.taper import Taper
from scenarios.charging.vehicles import Vehicles
from scenarios.schema.fields import MINUTES_A_DAY, clock_minute
from scenarios.schema.scenario import Scenario
from scenarios.time_windows import in_window


class Chargers:
    """The poles of all stations in one row, each station's from the most powerful down, then those of homes.

    A *station* is what attackers and controllers name: a `[[station]]`, or a whole `[[homes]]` table.
    A *site* is where power enters the grid: each `[[station]]`, then each service that has a charger.
    """

    def __init__(self, scenario: Scenario, homes: Sequence[HomeChargers] = ()) -> None:
        stations, groups = scenario.station, scenario.charger_groups
        powers = [
            sorted((g.kw for g in item.poles for _ in range(g.count)), reverse=True) for item in stations
        ]
        sites = [np.array([len(row) for row in powers]), *(np.bincount(x.site) for x in homes)]
        powers += [[x.table.charger_kw] * len(x.home) for x in homes]
        at_site = np.concatenate(sites).astype(np.intp)
        self.site: Ints = np.repeat(np.arange(len(at_site)), at_site)
        self.site_starts: Ints = np.cumsum(at_site) - at_site
        counts = np.array([len(row) for row in powers], dtype=np.intp)
        self.kw: Floats = np.array([kw for row in powers for kw in row], dtype=float)
        self.station: Ints = np.repeat(np.arange(len(groups)), counts)
        self.starts: Ints = np.cumsum(counts) - counts
        self.members = {
            item.name: slice(int(start), int(start + count))
            for item, start, count in zip(groups, self.starts, counts, strict=True)
        }
        self.at_once: Bools = np.array([item.charging == "at-once" for item in groups], bool)[self.station]
        self.limit_kw: Floats = np.array([x.limit_kw or np.inf for x in groups], float)[self.station]
        """The fixed cap of each pole."""
        self.has_rules = any(x.has_rules for x in groups)
        self.site_buses = [x.bus.lower().partition(".")[0] for x in stations]
        self.site_buses += [site.bus for x in homes for site in x.sites]
        self._filled, ones = np.flatnonzero(counts), [1.0] * len(homes)
        feeds = np.array([item.v2g for item in stations] + [False] * len(homes), bool)
        self.least_kw: Floats = -self.kw * feeds[self.station]
        self.round_trip: Floats = np.array([item.round_trip for item in stations] + ones, float)[self.station]
        self.min_soc: Floats = np.array([*(x.min_soc if x.v2g else 1 for x in stations), *ones, 1], float)
        """By station, and last that of nobody; so is `taper_soc`."""
        self.taper_soc: Floats = np.array([*(item.taper_soc for item in groups), 1], float)
        self.step_minutes = scenario.time.step_minutes
        tariff = scenario.tariff
        self.cheap: list[bool] = in_window(
            np.arange(MINUTES_A_DAY), tariff.cheap_start, tariff.cheap_end
        ).tolist()
        self.cheap_start = clock_minute(tariff.cheap_start)
        self.spread_until = clock_minute(tariff.cheap_end) if tariff.spread else None
        self._spans: dict[int, list[tuple[int, int]]] = {}
        self._tariff_changes = sorted({clock_minute(tariff.cheap_start), clock_minute(tariff.cheap_end)})

    def tariff_spans(self, minute: int) -> list[tuple[int, int]]:
        """The step that starts at `minute`, cut where the tariff changes; in minutes from that start."""
        if (now := minute % MINUTES_A_DAY) not in self._spans:
            ahead = (change - now for change in self._tariff_changes)
            cuts = [0, *(x for x in ahead if 0 < x < self.step_minutes), self.step_minutes]
            self._spans[now] = list(pairwise(cuts))
        return self._spans[now]

    def by_station(self, values: NDArray) -> NDArray:
        """Sums over each station's poles; axes [..., pole] to [..., station]."""
        sums = _sums(values, self.starts[self._filled])
        if len(self._filled) == len(self.starts):
            return sums
        padded = np.zeros((*values.shape[:-1], len(self.starts)), sums.dtype)
        padded[..., self._filled] = sums
        return padded

    def by_site(self, values: NDArray) -> NDArray:
        """Sums over each site's poles; axes [..., pole] to [..., site]."""
        return _sums(values, self.site_starts)

    def sites_by_station(self, values: Floats) -> Floats:
        """Sums over each station's sites; axes [..., site] to [..., station]."""
        sums = np.zeros((*values.shape[:-1], len(self.starts)))
        sums[..., self._filled] = _sums(values, self.site[self.starts[self._filled]])
        return sums


def _sums(values: NDArray, starts: Ints) -> NDArray:
    return np.add.reduceat(values, starts, axis=-1) if len(starts) else values


class VehicleBatteries:
    """The state of charge of `vehicles`, as the energy each still needs to reach its driver's target.

    `delay_minutes` is how late each pole obeys a remote start; axes [..., pole].
    """

    def __init__(
        self, poles: Chargers, vehicles: Vehicles, occupancy: Occupancy, delay_minutes: Floats | None = None
    ) -> None:
        self.delay_minutes, self._waiting = delay_minutes, Waiting()
        self.poles, self.vehicles, self.occupancy = poles, vehicles, occupancy
        self.cap(None)
        self.need_kwh: Floats = vehicles.energy_kwh.copy()
        self._asked_kw: Floats | None = None
        self._hours = poles.step_minutes / 60
        self._spare_kw = vehicles.spare_kwh / self._hours
        self._band_kw = vehicles.battery_kwh * (1 - poles.taper_soc[vehicles.station]) / self._hours
        self._any_tapers = bool(self._band_kw.any())
        floor_kwh = vehicles.battery_kwh * poles.min_soc[vehicles.station]
        self._most_need_kwh = vehicles.battery_kwh - vehicles.spare_kwh - floor_kwh
        self._most_need_kwh[floor_kwh >= vehicles.battery_kwh] = -np.inf

        def at_its_pole(values: NDArray) -> NDArray:
            return np.append(np.broadcast_to(values, occupancy.shape), values.dtype.type(1))[occupancy.place]

        self.kw: Floats = np.minimum(at_its_pole(poles.kw), vehicles.charger_kw)
        """The most power of each vehicle: its pole's, or its own charger's if that is less."""
        self._round_trip = at_its_pole(poles.round_trip)
        self._waits = ~at_its_pole(poles.at_once)
        self._any_waits = bool(self._waits.any())

    def ask(self, vehicles: Ints, power_kw: Floats) -> None:
        """These vehicles take this power until they leave or are full. NaN gives one back to its station."""
        if self._asked_kw is None:
            self._asked_kw = np.full(len(self.vehicles), np.nan)
        self._asked_kw[vehicles] = power_kw

    def cap(self, limit_kw: Floats | None) -> None:
        """A controller's cap on each pole, with axes [..., pole] or [pole]. A lower fixed cap stays."""
        most_kw = np.minimum(self.poles.kw, self.poles.limit_kw)
        most_kw = most_kw if limit_kw is None else np.minimum(most_kw, limit_kw)
        self.most_kw: Floats | None = most_kw if (most_kw < self.poles.kw).any() else None

    def intend(self, minute: int) -> Intent:
        """For the step that starts at `minute`."""
        return self._intend(minute, self.occupancy.in_step(minute, self.poles.step_minutes), self.most_kw)

    def _intend(self, minute: int, present: Presence, most_kw: Floats | None) -> Intent:
        who, share = present.vehicle, present.share
        need_kw, kw = self.need_kwh[who] / self._hours, self.kw[who]
        taper = Taper(need_kw + self._spare_kw[who], self._band_kw[who]) if self._any_tapers else None
        if most_kw is not None:
            rating_kw, kw = kw, np.minimum(kw, present.at_poles(most_kw))
            taper = taper and taper.capped(kw / rating_kw)
        reach_kw = kw * share
        room_kw = np.maximum(np.minimum(reach_kw, need_kw + self._spare_kw[who]), 0.0)
        need_kw = np.maximum(need_kw, 0.0)
        if taper:  # the rules below then share out the charger's time
            room_kw, need_kw = taper.taken(reach_kw), taper.rated(need_kw)
        if self._any_waits:
            spans = self._by_tariff(minute, present, kw, need_kw)
        else:
            spans = [Span(slice(None), share, np.minimum(reach_kw, need_kw))]
        if taper:
            taken_kw = [0 * kw, *map(taper.taken, accumulate(x.wanted_kw for x in spans))]
            spans = [x._replace(wanted_kw=taken_kw[k + 1] - taken_kw[k]) for k, x in enumerate(spans)]
        if self._asked_kw is not None:
            fed_kw = self.stored_kwh(who) * self._round_trip[who] / self._hours
            asked_kw = np.maximum(np.minimum(self._asked_kw[who], room_kw / share), -fed_kw / share)
            asked_kw = np.maximum(asked_kw, -self.kw[who])
            free = np.isnan(asked_kw)
            spans = [x._replace(wanted_kw=np.where(free, x.wanted_kw, asked_kw * x.share)) for x in spans]
        wanted_kw = spans[0].wanted_kw
        for span in spans[1:]:
            wanted_kw = wanted_kw + span.wanted_kw
        if most_kw is None:
            return Intent(present, spans, wanted_kw, room_kw, self.poles.kw)
        return Intent(
            present, spans, wanted_kw, room_kw, most_kw, partial(self._intend, minute, present, None)
        )

    def stored_kwh(self, vehicles: Ints) -> Floats:
        """By how much feeding the grid may raise the need of these vehicles."""
        return np.maximum(self._most_need_kwh[vehicles] - self.need_kwh[vehicles], 0)

    def draw(self, intent: Intent, orders: Orders | None = None, limit_kw: Floats | None = None) -> Draw:
        """What flows under the attacker's orders, which hold for the whole step, and each station's cap."""
        if orders is not None and intent.without_caps and (past := (orders & PAST_LIMIT) > 0).any():
            room_kw = np.where(
                intent.present.at_poles(past), intent.uncapped.vehicle_room_kw, intent.vehicle_room_kw
            )
            intent = replace(
                intent, vehicle_room_kw=room_kw, most_kw=np.where(past, self.poles.kw, intent.most_kw)
            )
        present = intent.present
        if orders is None:
            drawn = Draw(intent.wanted_kw, intent.vehicle_kw)
        else:
            own = orders.ravel()[present.place]
            kw = np.where(own & FORCE_ON, intent.vehicle_room_kw, np.where(own, 0.0, intent.vehicle_kw))
            drawn = Draw(np.where(orders & EVEN_IF_EMPTY, intent.most_kw, present.by_pole(kw)), kw)
            if self.delay_minutes is not None:
                waiting = self._waiting.then(orders, self.delay_minutes, present.step_minutes)
                drawn = drawn._replace(waiting=waiting)
                if np.any(waiting.minutes):
                    drawn = _of_minutes(intent, drawn, _minute_kw(intent, orders, waiting))
        return drawn if limit_kw is None else self._capped(intent, drawn, orders, limit_kw)

    def charge(self, intent: Intent, drawn: Draw | None = None) -> None:
        """The vehicles take what was drawn, or else what they wanted."""
        who, kw = intent.present.vehicle, (drawn or intent).vehicle_kw
        if drawn and drawn.waiting:
            self._waiting = drawn.waiting
        if self._asked_kw is not None:
            kw = np.where(kw < 0, kw / self._round_trip[who], kw)
        self.need_kwh[who] = (self.need_kwh[who] / self._hours - kw) * self._hours

    def charge_day_before(self) -> None:
        """Up to the last step before midnight. Until then only the vehicles matter."""
        step = self.poles.step_minutes
        for minute in range(-MINUTES_A_DAY, -step, step):
            self.charge(self.intend(minute))

    def _by_tariff(self, minute: int, present: Presence, kw: Floats, need_kw: Floats) -> list[Span]:
        """What each vehicle takes by its station's own rule, under each tariff of the step in turn.

        `kw` is its pole's, and `need_kw` would bring it to its driver's target within the step.
        """
        poles, who, step, spans = self.poles, present.vehicle, present.step_minutes, list[Span]()
        waits, leaves = self._waits[who], self.vehicles.departure_minute[who] - minute
        for begin, end in poles.tariff_spans(minute):
            since, until, share = present.since, present.until, present.share
            if end - begin < step:
                since, until = since.clip(begin, end), until.clip(begin, end)
                share = (until - since) / step
            due_kw = need_kw = need_kw - spans[-1].wanted_kw if spans else need_kw
            is_cheap = poles.cheap[(minute + begin) % MINUTES_A_DAY]
            if not is_cheap or self.delay_minutes is not None:
                # A vehicle waits for the tariff only while it could still reach its target afterwards.
                urgent_kw = np.maximum(need_kw - kw * ((leaves - until) * waits) / step, 0.0)
            if not is_cheap:
                due_kw = urgent_kw
            elif poles.spread_until is not None:
                cheap_until = begin + (poles.spread_until - minute - begin - 1) % MINUTES_A_DAY + 1
                cheap_minutes = np.maximum(np.minimum(leaves, cheap_until) - since, 1)
                due_kw = np.where(waits, need_kw * ((until - since) / cheap_minutes), need_kw)
            if self.delay_minutes is not None:
                began = begin - (minute + begin - poles.cheap_start) % MINUTES_A_DAY
                starts = np.clip(began + present.at_poles(self.delay_minutes), since, until)
                due_kw = np.minimum(due_kw, np.maximum(kw * (until - starts) / step, urgent_kw))
            spans.append(Span(slice(begin, end), share, np.minimum(kw * share, due_kw)))
        return spans

    def _capped(self, intent: Intent, drawn: Draw, orders: Orders | None, limit_kw: Floats) -> Draw:
        """In each minute in which a station is over its cap, it slows all its poles by the same share."""
        poles = self.poles
        if (poles.by_station(poles.kw * (drawn.pole_kw > 0)) <= limit_kw).all():
            return drawn
        power_kw = held_kw = intent.minute_wanted_kw
        if orders is not None:
            power_kw = _minute_kw(intent, orders, drawn.waiting)
            held_kw = power_kw * ((orders & PAST_LIMIT) == 0)
        total_kw = poles.by_station(held_kw)
        over = total_kw > np.maximum(limit_kw, 1e-12)
        if not over.any():
            return drawn
        share = np.where(over, limit_kw / np.maximum(total_kw, 1e-12), 1.0)
        power_kw = power_kw - held_kw + held_kw * share.take(poles.station, axis=-1)
        return _of_minutes(intent, drawn, power_kw)


def _minute_kw(intent: Intent, orders: Orders, waiting: Waiting | None) -> Floats:
    """What the poles draw under these orders; axes [minute, ..., pole]."""
    forced_kw = np.where(orders & EVEN_IF_EMPTY, intent.most_kw, intent.minute_room_kw)
    power_kw = np.where(orders & FORCE_ON, forced_kw, intent.minute_wanted_kw * (orders == 0))
    if waiting is None:
        return power_kw
    return delayed_kw(intent.minute_wanted_kw * ~waiting.is_off, power_kw, waiting.minutes)


def _of_minutes(intent: Intent, drawn: Draw, power_kw: Floats) -> Draw:
    vehicle_kw = np.minimum(intent.present.by_vehicle(power_kw), intent.vehicle_room_kw)
    return drawn._replace(pole_kw=power_kw.mean(axis=0), vehicle_kw=vehicle_kw)
