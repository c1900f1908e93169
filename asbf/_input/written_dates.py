"""Dates and times of day as people and spreadsheets write them, read as seconds."""

from __future__ import annotations

import datetime as dt
import re

from .written_numbers import LONGEST

_EPOCH = dt.datetime(1970, 1, 1)
_MONTHS = {
    spelling: number
    for number, name in enumerate(
        "january february march april may june july august september october november "
        "december".split(),
        start=1,
    )
    for spelling in (name, name[:3], name[:4])
}
_LAST_SHORT_YEAR = 68  # as in POSIX, "68" is 2068 and "69" is 1969

_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
)
_ZONE = r"(?P<zone>z|utc|gmt|(?P<east>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)"
_TIME_OF_DAY = re.compile(_CLOCK)
_TIME_AT_THE_END = re.compile(rf"(?:,?\s+|t){_CLOCK}\s*{_ZONE}?$")
_ZONE_AT_THE_END = re.compile(rf":\d\d(?:\.\d+)?\s*(?:[ap]m)?\s*{_ZONE}$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")

_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_YEAR, _ANY_YEAR = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)"
_DATES = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}",
        rf"(?P<first>\d\d?)/(?P<next>\d\d?)/{_ANY_YEAR}",
        # With a short year, these marks would also fit version numbers and sort codes.
        rf"(?P<first>\d\d?)-(?P<next>\d\d?)-{_YEAR}",
        rf"{_DAY}\.(?P<month>\d\d?)\.{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_NAME}[-/, ]+{_YEAR}",
        rf"{_YEAR}[-/](?P<month>\d\d)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    )
]


def month_first_date(text: str) -> float | None:
    """Read a date as seconds since 1970 in UTC, taking "03/04/2020" for the 4th of March."""
    return _date(text, day_first=False)


def day_first_date(text: str) -> float | None:
    """Read a date as seconds since 1970 in UTC, taking "03/04/2020" for the 3rd of April."""
    return _date(text, day_first=True)


def time_of_day(text: str) -> float | None:
    """Read a time such as "13:45" or "1:45:10 PM" as seconds since midnight."""
    match = _TIME_OF_DAY.fullmatch(text.strip().lower()) if len(text) < LONGEST else None
    return _clock_seconds(match) if match else None


def has_zone(text: str) -> bool:
    """Tell whether a date's time names its offset from UTC."""
    return _ZONE_AT_THE_END.search(text.strip().lower()[-LONGEST:]) is not None


def _date(text: str, day_first: bool) -> float | None:
    if not 6 <= len(text) < LONGEST:
        return None
    if len(text) in (10, 19) and text[4] == text[7] == "-" and text[16:17] in ("", ":"):
        try:  # a quick way for the usual form
            return (dt.datetime.fromisoformat(text) - _EPOCH).total_seconds()
        except (ValueError, TypeError):
            pass
    text, seconds = _WEEKDAY.sub("", text.strip().lower()), 0.0
    if time := _TIME_AT_THE_END.search(text):
        if (clock := _clock_seconds(time)) is None:
            return None
        offset = 3600 * int(time["hours"] or 0) + 60 * int(time["minutes"] or 0)
        text, seconds = text[: time.start()], clock - (offset if time["east"] == "+" else -offset)
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            try:
                return (_midnight(match.groupdict(), day_first) - _EPOCH).total_seconds() + seconds
            except ValueError:  # no such day or month
                return None
    return None


def _midnight(parts: dict[str, str], day_first: bool) -> dt.datetime:
    year = int(parts["year"])
    if year < 100:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    if "quarter" in parts:
        return dt.datetime(year, 3 * int(parts["quarter"]) - 2, 1)
    if "first" in parts:
        first, following = int(parts["first"]), int(parts["next"])
        return dt.datetime(year, *((following, first) if day_first else (first, following)))
    month = _MONTHS.get(parts["month"]) or int(parts["month"])
    return dt.datetime(year, month, int(parts.get("day") or 1))


def _clock_seconds(match: re.Match[str]) -> float | None:
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 23):
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    return 3600 * hour + 60 * int(match["minute"]) + float(match["second"] or 0)
