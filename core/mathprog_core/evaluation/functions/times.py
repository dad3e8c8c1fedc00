"""Calendar time: `gmtime`, `str2time` and `time2str`, in English whatever the locale."""

import math
import re
import time
from collections.abc import Callable
from datetime import datetime, timedelta

from mathprog_core.evaluation.functions.undefined import Undefined

_EPOCH = datetime(1970, 1, 1)
_EARLIEST, _LATEST = -62135596800, 64092211199  # the years 1 to 4000
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_PIECE = re.compile(r"%.?|.", re.DOTALL)
_ZONE = re.compile(r"Z|([-+])([0-9]{2})(?::?([0-9]{2})|(?![:0-9]))")

# Each numeric specifier's field, most digits, and lowest and highest value.
_NUMERIC = {
    "%d": ("day", 2, 1, 31),
    "%H": ("hour", 2, 0, 23),
    "%m": ("month", 2, 1, 12),
    "%M": ("minute", 2, 0, 59),
    "%S": ("second", 2, 0, 60),
    "%y": ("year", 2, 0, 99),
    "%Y": ("year", 4, 1, 4000),
}


def now() -> float:
    return float(int(time.time()))


def _week(moment: datetime, days_into_week: int) -> str:
    return f"{(moment.timetuple().tm_yday + 6 - days_into_week) // 7:02}"


_WRITERS: dict[str, Callable[[datetime], str]] = {
    "%a": lambda t: _WEEKDAYS[t.weekday()][:3],
    "%A": lambda t: _WEEKDAYS[t.weekday()],
    "%b": lambda t: _MONTHS[t.month - 1][:3],
    "%B": lambda t: _MONTHS[t.month - 1],
    "%C": lambda t: f"{t.year // 100:02}",
    "%d": lambda t: f"{t.day:02}",
    "%D": lambda t: f"{t.month:02}/{t.day:02}/{t.year % 100:02}",
    "%e": lambda t: f"{t.day:2}",
    "%F": lambda t: t.date().isoformat(),
    "%g": lambda t: f"{t.isocalendar().year % 100:02}",
    "%G": lambda t: f"{t.isocalendar().year:04}",
    "%h": lambda t: _MONTHS[t.month - 1][:3],
    "%H": lambda t: f"{t.hour:02}",
    "%I": lambda t: f"{t.hour % 12 or 12:02}",
    "%j": lambda t: f"{t.timetuple().tm_yday:03}",
    "%k": lambda t: f"{t.hour:2}",
    "%l": lambda t: f"{t.hour % 12 or 12:2}",
    "%m": lambda t: f"{t.month:02}",
    "%M": lambda t: f"{t.minute:02}",
    "%p": lambda t: "AM" if t.hour < 12 else "PM",
    "%P": lambda t: "am" if t.hour < 12 else "pm",
    "%R": lambda t: f"{t.hour:02}:{t.minute:02}",
    "%S": lambda t: f"{t.second:02}",
    "%T": lambda t: t.time().isoformat(),
    "%u": lambda t: str(t.isoweekday()),
    "%U": lambda t: _week(t, t.isoweekday() % 7),
    "%V": lambda t: f"{t.isocalendar().week:02}",
    "%w": lambda t: str(t.isoweekday() % 7),
    "%W": lambda t: _week(t, t.weekday()),
    "%y": lambda t: f"{t.year % 100:02}",
    "%Y": lambda t: f"{t.year:04}",
    "%%": lambda t: "%",
}


def format_time(seconds: float, layout: str) -> str:
    if not _EARLIEST <= seconds <= _LATEST:
        raise Undefined(f"time2str: {seconds:.15g} is outside the years 1 to 4000")
    moment = _EPOCH + timedelta(seconds=math.floor(seconds + 0.5))

    def write(match: re.Match[str]) -> str:
        if match[0] not in _WRITERS:
            raise Undefined(f"time2str: '{match[0]}' in '{layout}' is not a conversion specifier")
        return _WRITERS[match[0]](moment)

    return re.sub(r"%.?", write, layout)


def parse_time(text: str, layout: str) -> float:
    fields: dict[str, int] = {}
    rest = text
    try:
        for piece in _PIECE.findall(layout):
            if piece == "%%" or piece[0] != "%":
                if piece != " " and not rest.startswith(piece[0]):
                    raise ValueError(f"'{piece[0]}' is expected at '{rest}'")
                rest = rest[piece != " " :]
                continue
            field, value, rest = _read_field(piece, rest.lstrip(" "))
            if field in fields:
                raise ValueError(f"the {field} is given twice")
            fields[field] = value
        month = datetime(fields.get("year", 1970), fields.get("month", 1), 1)
        day = month + timedelta(fields.get("day", 1) - 1)
        if day.month != month.month:
            raise ValueError("day is out of range for month")
    except ValueError as error:
        raise Undefined(f"str2time cannot read '{text}' as '{layout}': {error}") from None
    minutes = 60 * fields.get("hour", 0) + fields.get("minute", 0) - fields.get("time zone", 0)
    return (day - _EPOCH).total_seconds() + 60 * minutes + fields.get("second", 0)


def _read_field(specifier: str, text: str) -> tuple[str, int, str]:
    """The field's name, its value, and the text after it."""
    if specifier in _NUMERIC:
        field, width, lowest, highest = _NUMERIC[specifier]
        digits = re.match(f"[0-9]{{1,{width}}}", text)
        if not digits or not lowest <= int(digits[0]) <= highest:
            raise ValueError(f"the {field} at '{text}' must be from {lowest} to {highest}")
        value = int(digits[0])
        if specifier == "%y":
            value += 1900 if value >= 69 else 2000
        return field, value, text[digits.end() :]
    if specifier in ("%b", "%h"):
        for number, name in enumerate(_MONTHS, 1):
            for length in range(len(name), 2, -1):
                if text[:length].lower() == name[:length].lower():
                    return "month", number, text[length:]
        raise ValueError(f"there is no month's name at '{text}'")
    if specifier == "%z":
        zone = _ZONE.match(text)
        hours, minutes = (int(zone[2] or 0), int(zone[3] or 0)) if zone else (0, 0)
        if not zone or hours > 23 or minutes > 59:
            raise ValueError(f"there is no time zone such as Z or +01:30 at '{text}'")
        return (
            "time zone",
            (60 * hours + minutes) * (-1 if zone[1] == "-" else 1),
            text[zone.end() :],
        )
    raise ValueError(f"'{specifier}' is not a conversion specifier")
