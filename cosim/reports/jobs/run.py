"""The report of one day."""

from collections.abc import Iterator

from cosim.reports.day import Day
from cosim.reports.page import Page
from cosim.reports.words import clock, counted, duration, per_unit, sentence
from cosim.result import Result
from validation.violations import longest_run


def verdict(result: Result) -> str:
    day = Day(result)
    steps, failed, broken = len(day.minutes), int((~day.converged).sum()), int(day.broken.sum())
    diverged = ""
    if failed:
        diverged = (
            f"the power flow did not converge in {failed:,} of {counted(steps, 'step')}, first at "
            f"{clock(day.minutes[day.converged.argmin()])}, and such a step counts as unsafe"
        )
    unrated = "" if day.conductors else "no line has a rating, so currents were not judged"
    if broken:
        when = (
            f"limits broke in {broken:,} of {counted(steps, 'step')}: {duration(broken * day.step_minutes)} in "
            f"all, first at {clock(day.minutes[day.broken.argmax()])}, and for up to "
            f"{duration(int(longest_run(day.broken)) * day.step_minutes)} at a stretch"
        )
        return f"{sentence(when, diverged)} {sentence(*_what_broke(day), unrated)}"
    seen = f"voltages stayed between {per_unit(day.lowest().value)} and {per_unit(day.highest().value)}"
    if day.conductors:
        seen += f", and no rated line passed {day.most_loaded().value:.1f} % of its rating"
    if failed:
        others = f"in the other {counted(steps - failed, 'step')} no limit broke: {seen}"
        return f"{sentence(diverged)} {sentence(others, unrated)}"
    held = f"every {'limit' if day.conductors else 'voltage limit'} held in "
    held += f"all {steps:,} steps" if steps > 1 else "the one step"
    return f"{sentence(held)} {sentence(seen, unrated)}"


def _what_broke(day: Day) -> Iterator[str]:
    for flags, find, passed, extreme in (
        (day.under, day.lowest, f"fell below {day.limits.v_min_pu:g}", "lowest"),
        (day.over, day.highest, f"rose above {day.limits.v_max_pu:g}", "highest"),
    ):
        if flags.any():
            worst = find()
            yield (
                f"voltage {passed} pu at {counted(flags.any(axis=0).sum(), 'node')}, {extreme} at node "
                f"{worst.element} ({per_unit(worst.value)} at {clock(worst.minute)})"
            )
    if day.overloaded.any():
        worst = day.most_loaded()
        yield (
            f"current passed the rating of {counted(day.overloaded.any(axis=0).sum(), 'conductor')}, most in "
            f"{worst.element} ({worst.value:.2f} % at {clock(worst.minute)})"
        )


def page(result: Result) -> Page:
    return Page("One day", "neutral", [], [])
