"""Dates and times as seconds. Day and month are never guessed: a whole column must settle their order."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats

DAY = 86400.0
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?<![0-9:+\-])([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt)?(?:([-+])([01]?[0-9])(?::?([0-5][0-9]))?)?$"
)
_COMPACT = re.compile("([0-9]{8})(?:t?| (?=[0-9]{4}))([0-9]{2})([0-9]{2})?([0-9]{2})?(z?)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")


class BadDate(Exception):
    """The text completes a sentence that starts with the cell. `{dates}` stands for the attribute that mends it."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(row, text)
        self.row = row
        self.text = text


class Moments(NamedTuple):
    seconds: Floats
    kind: str
    """`dates`, as seconds from 1970 in UTC, or `times` without a date."""
    form: str = ""
    """How the order of day and month was taken, where it mattered."""
    shifted: bool = False
    """Some name a time zone other than UTC."""
    unzoned: bool = False
    """Some name no time zone, and nothing says which they are in."""


def iso(seconds: float, with_time: bool | None = None) -> str:
    try:
        moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
    except OverflowError:
        return f"{seconds:g} s from 1970"
    return moment.isoformat() if with_time or (with_time is None and seconds % DAY) else moment.date().isoformat()


def _day(text: str, order: str, declared: bool) -> float:
    """The seconds at a date's start. Raises ValueError."""
    text = _WEEKDAY.sub("", text)
    if re.fullmatch("[0-9]{8}( .*)?", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall("[0-9]+|[a-z]+", text)
    if not re.fullmatch("[0-9a-z][-0-9a-z/., ]{4,30}", text) or not 2 <= len(parts) <= 6:
        raise ValueError
    if len(parts) == 2:  # a month
        parts = [*sorted(parts, key=lambda part: not (part.isdigit() and len(part) == 4)), "1"]
        if len(parts[0]) != 4 or "." in text:
            raise ValueError
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts[:3]
    elif parts[0].isalpha() or (order == "month-first" and parts[1].isdigit()):
        month, day, year = parts[:3]
    else:
        day, month, year = parts[:3]
    if len(year) == 2 and declared:
        year = ("20" if year < "69" else "19") + year  # as POSIX has it
    clock = [int(part) for part in parts[3:]]
    if len(year) != 4 or len(day) > 2 or any(part > limit for part, limit in zip(clock, (24, 59, 59), strict=False)):
        raise ValueError
    if clock and not re.fullmatch(r"[^ ]+(?: [^ ]+ [^ ]+)?(?: [0-9]{1,2}){1,3}", text):
        raise ValueError
    days = date(int(year), _MONTH_NUMBERS.get(month) or int(month[:3]), int(day)).toordinal() - _EPOCH
    return days * DAY + sum(part * unit for part, unit in zip(clock, (3600, 60, 1), strict=False))


def _clock(found: re.Match[str], dated: bool) -> tuple[float, float | None]:
    """The seconds into the day, and those of the time zone."""
    hours, minutes, seconds, half, utc, sign, zone_hours, zone_minutes = found.groups()
    hour = int(hours)
    if (half and hour > (23 if half == "pm" else 12)) or (half == "pm" and hour == 0) or (dated and hour > 24):
        raise ValueError
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    zone = 0.0 if utc else None
    if sign:
        zone = (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) * (1 if sign == "+" else -1)
    return hour * 3600 + int(minutes) * 60 + float((seconds or "0").replace(",", ".")), zone


def _by_pattern(cells: Sequence[str], pattern: str) -> tuple[list[float], list[float | None]]:
    seconds, zones = [], []
    for row, cell in enumerate(cells):
        try:
            moment = datetime.strptime(cell, pattern)
        except ValueError:
            raise BadDate(row, 'does not match {dates}="' + pattern + '"') from None
        offset = moment.utcoffset()
        seconds.append(moment.replace(tzinfo=UTC).timestamp())
        zones.append(None if offset is None else offset.total_seconds())
    return seconds, zones


def _in_order(days: list[str], order: str, declared: bool) -> Floats:
    known = {}
    for day in dict.fromkeys(days):
        try:
            known[day] = _day(day, order, declared)
        except ValueError:
            if declared:
                text = f"is not a date in {order} order"
            elif re.fullmatch(r"[0-9]{1,2}([-/.])([0-9]{1,2}|[a-z]+)\1[0-9]{2}", day):
                text = 'has a year of two digits; add {dates}="day-first", "month-first" or a pattern like "%y/%m/%d"'
            else:
                text = (
                    'is not a number, nor a date like the others; for an unusual form add a pattern like {dates}="%Y%j"'
                )
            raise BadDate(days.index(day), text) from None
    return np.array([known[day] for day in days])


def _days(days: list[str], order: str | None) -> tuple[Floats, str]:
    readings, faults = {}, []
    for name in [order] if order else ["day-first", "month-first"]:
        try:
            readings[name] = _in_order(days, name, order is not None)
        except BadDate as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    (name, one), *others = readings.items()
    if others and (differing := np.flatnonzero(one != others[0][1])).size:
        row = int(differing[0])
        raise BadDate(
            row,
            f'is ambiguous, and no other date settles it: add {{dates}}="day-first" if it is {iso(one[row], False)}, '
            f'or {{dates}}="month-first" if it is {iso(others[0][1][row], False)}',
        )
    return one, "" if others else name


def from_day_numbers(days: Floats, utc_offset: float | None) -> Moments:
    """A spreadsheet's dates, which count from 30 December 1899, to the nearest second."""
    with np.errstate(over="ignore"):
        seconds = np.round((days + date(1899, 12, 30).toordinal() - _EPOCH) * DAY) - (utc_offset or 0.0) * 3600
    return Moments(seconds, "dates", unzoned=utc_offset is None)


def moments(cells: Sequence[str], dates: str | None, utc_offset: float | None) -> Moments:
    """Read a column of dates, with or without times, or of times alone. `dates` is an order or a pattern."""
    form = ""
    if dates and "%" in dates:
        clocks, zones = _by_pattern(cells, dates)
        seconds = np.array(clocks)
    else:
        days, clocks, zones = [], [], []
        for row, cell in enumerate(cells):
            cell = " ".join(cell[:100].lower().split())
            if cell.endswith("m."):
                cell = re.sub(r"([ap])\. ?m\.$", r"\1m", cell)
            if compact := _COMPACT.fullmatch(cell):
                cell = f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5]}"
            found = _CLOCK.search(cell) if ":" in cell else None
            day = re.sub("(?<=[0-9])t$", "", cell[: found.start()]).rstrip(" ,_") if found else cell
            try:
                clock, zone = _clock(found, bool(day)) if found else (0.0, None)
            except ValueError:
                raise BadDate(row, "has an hour that no day has") from None
            days.append(day)
            clocks.append(clock)
            zones.append(zone)
        if not any(days):
            return Moments(np.array(clocks), "times")
        seconds, form = _days(days, dates)
        seconds += clocks
    local = (utc_offset or 0.0) * 3600
    seconds -= [local if zone is None else zone for zone in zones]
    return Moments(seconds, "dates", form, any(zones), utc_offset is None and None in zones)
