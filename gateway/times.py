"""Times. The code uses Unix milliseconds, and ERCOT and users use Central prevailing time."""

import re
from contextvars import ContextVar
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gateway.errors import quoted

CENTRAL = ZoneInfo("America/Chicago")
# Later than any time or step, for a range with no end.
NEVER = 2**62
# What --date-order says for the whole command: True for dmy, False for mdy.
DAY_FIRST = ContextVar[bool | None]("day_first", default=None)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNIT_MS = {"s": 1_000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_ZONE_NAMES = {"Z": "+00:00", "UTC": "+00:00", "GMT": "+00:00", "CDT": "-05:00", "CST": "-06:00"}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# Checked before fromisoformat(), which would take "14.5" for half a second past 14:00.
_ISO = re.compile(
    r"\d{4}-?\d\d-?\d\d([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-]\d\d(:?\d\d)?)?)?", re.ASCII
)
_LOOSE = re.compile(
    r"(?P<a>\d{1,4}|[A-Z]{3,9})[-/. ]+(?P<b>\d{1,2}|[A-Z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" *(?P<half>[AP]M)?)? *(?P<zone>Z|UTC|GMT|C[DS]T|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
# "m" takes no plural, or 500ms would be read as 500 minutes.
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?) *(m|(?:s|sec|min|h|hr|d|day)s?)")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? *([AP]M)?", re.ASCII | re.IGNORECASE)


class AmbiguousDateError(ValueError):
    """A date such as 03/04/2026, where nothing says which number is the month."""


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def central(time_ms: int) -> datetime:
    return (_EPOCH + time_ms * _MILLISECOND).astimezone(CENTRAL)


def iso(time_ms: int) -> str:
    """ISO 8601 in UTC with milliseconds, as the audit views give it."""
    return (_EPOCH + time_ms * _MILLISECOND).isoformat(timespec="milliseconds")[:-6] + "Z"


def parse_time(text: str, *, day_first: bool | None = None, repeated: bool | None = None) -> int:
    """Unix milliseconds. Without an offset the text is Central prevailing time.

    `repeated` says whether a time in November's repeated hour is the second one. A time that
    could be read in two ways raises ValueError, as one that cannot be read does.
    """
    moment = _parse_iso(text) or _parse_loosely(text, day_first)
    if not 1970 <= moment.year <= 2200:
        raise ValueError(f"{quoted(text)} is not between the years 1970 and 2200")
    if moment.tzinfo is None:
        first, second = moment.replace(tzinfo=CENTRAL), moment.replace(tzinfo=CENTRAL, fold=1)
        shift = to_ms(second) - to_ms(first)
        if shift < 0:
            raise ValueError(
                f"{quoted(text)} does not exist in Central time: clocks skip that hour"
            )
        if shift > 0 and repeated is None:
            raise ValueError(
                f"{quoted(text)} comes twice in Central time: add its offset (-05:00 for the first,"
                " -06:00 for the second) or, in a file, a Repeated Hour Flag column"
            )
        moment = second if repeated else first
    return to_ms(moment)


def parse_argument(text: str, now_ms: int) -> int:
    """A time as typed on a command line: also `now`, `30s ago`, today's `14:03`, or Unix ms."""
    if text.lower() == "now":
        return now_ms
    if text.lower().endswith("ago"):
        return max(0, now_ms - parse_duration(text[:-3]))
    # Thirteen digits exactly, so that neither Unix seconds nor 202608051403 is read as the 1970s.
    if re.fullmatch("[1-6][0-9]{12}", text):
        return int(text)
    if _TIME_OF_DAY.fullmatch(text):
        text = f"{central(now_ms):%Y-%m-%d} {text}"
    return parse_time(text, day_first=DAY_FIRST.get())


def date_order(text: str) -> bool | None:
    """True if a date must have the day first, False if the month, and None if it is unclear."""
    found = _LOOSE.fullmatch(text.strip().upper())
    if not found or not (found["a"] + found["b"]).isdigit() or len(found["a"]) > 2:
        return None
    return True if int(found["a"]) > 12 else False if int(found["b"]) > 12 else None


def parse_duration(text: str) -> int:
    """Milliseconds in `90s`, `15m`, `2h` or `7d`."""
    if not (found := _DURATION.fullmatch(text.strip().lower())):
        raise ValueError(f"{quoted(text)} is not a duration such as 90s, 15m, 2h or 7d")
    return round(float(found[1]) * _UNIT_MS[found[2][0]])


def _parse_iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def _parse_loosely(text: str, day_first: bool | None) -> datetime:
    unreadable = ValueError(f"{quoted(text)} is not a time such as 2026-08-05 14:03:10")
    found = _LOOSE.fullmatch(" ".join(text.upper().split()))
    if not found or (found["zone"] and not found["hour"]):
        raise unreadable
    a, b, c = found["a"], found["b"], found["c"]
    if len(a) <= 2 and b.isalpha() and len(c) == 2:
        c = f"20{c}"  # 05-Aug-26, as historians write it.
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif len(c) != 4:
        raise ValueError(f"{quoted(text)} needs a year of four digits")
    else:
        if not (a + b).isdigit():
            day_first = a.isdigit()
        elif day_first is None:
            day_first = date_order(text)
        if day_first is None and int(a) != int(b):
            raise AmbiguousDateError(
                f"{quoted(text)} could be month/day or day/month: write it as YYYY-MM-DD"
            )
        if date_order(text) not in (None, day_first):
            order = "day" if day_first else "month"
            raise ValueError(f"{quoted(text)} is not a time, as dates are read {order} first here")
        year, month, day = (c, b, a) if day_first else (c, a, b)
    hour = int(found["hour"] or 0)
    if found["half"] == "AM" and hour > 12:
        raise unreadable
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "PM" else 0)
    # ERCOT ends a day at 24:00, which is the next day's 00:00.
    ends_the_day = hour == 24 and not found["half"]
    hour = 0 if ends_the_day else hour
    zone = found["zone"] or ""
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        moment = datetime.fromisoformat(
            f"{year}-{month_number:02}-{int(day):02}T{hour:02}:{found['minute'] or '00'}"
            f":{found['second'] or '00'}{found['fraction'] or ''}{_ZONE_NAMES.get(zone, zone)}"
        )
        if ends_the_day and moment.time() != time.min:
            raise unreadable
        return moment + timedelta(days=ends_the_day)
    except (ValueError, OverflowError):
        raise unreadable from None
