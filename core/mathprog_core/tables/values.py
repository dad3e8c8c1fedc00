"""What one value of a table means, the same for every driver."""

import datetime
import math
import re
import sys
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.tables.contract import Unreadable

Cell: TypeAlias = str | float | None

INFINITY = sys.float_info.max

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# The last is the largest double to 15 digits, as glpsol writes it: just too large to parse.
_INFINITE = ("inf", "infinity", "1.79769313486232e+308")
_NAMED_NUMBERS = {"true": 1.0, "false": 0.0, "": math.nan} | {
    sign + name: -INFINITY if sign == "-" else INFINITY
    for sign in ("", "+", "-")
    for name in _INFINITE
}


def cell(value: Any) -> Cell:
    """A value as a symbol, a number or None. Raises ValueError with the reason if it is none."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Unreadable):
        raise ValueError(value.problem)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return cell(python_times(np.array([value]))[0])
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return _duration(value)
    if isinstance(value, bytes | bytearray | memoryview):
        try:
            return bytes(value).decode()
        except UnicodeDecodeError:
            raise ValueError("is binary data, not UTF-8 text") from None
    if type(value).__name__ == "UUID":
        return str(value)
    if type(value).__name__ == "Period":  # pandas'. A year is a number, as it is in a CSV file.
        return float(text) if (text := str(value)).isdigit() else text
    if hasattr(value, "__float__") and not isinstance(value, np.ndarray | np.complexfloating):
        return _number(value)
    raise ValueError(f"is neither text nor a number, but of type {type(value).__name__}")


def number(value: Cell) -> float:
    """A cell for a numeric parameter, NaN for no value. Raises ValueError for other text."""
    if not isinstance(value, str):
        return math.nan if value is None else value
    text = value.strip().replace("\N{MINUS SIGN}", "-").lower()
    if text in _NAMED_NUMBERS:
        return _NAMED_NUMBERS[text]
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    if math.isinf(parsed := float(text)):
        raise ValueError("is too large a number")
    return parsed


def loses_digits(value: Any) -> bool:
    """Whether this is a whole number that no double equals."""
    if isinstance(value, np.integer) and not isinstance(value, np.timedelta64):
        value = int(value)
    exact_type = isinstance(value, int) or type(value).__name__ == "Decimal"
    return bool(exact_type and math.isfinite(value) and int(value) == value != float(value))


def python_times(times: "np.ndarray[Any, Any]") -> list[Any]:
    """NumPy's dates or durations as Python's: in nanoseconds they would become integers."""
    is_date = times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in ("Y", "M", "W", "D")
    values: list[Any] = (times if is_date else times.astype(f"{times.dtype.kind}8[us]")).tolist()
    return values


def _number(value: Any) -> float | None:
    try:
        converted = float(value)
    except (OverflowError, TypeError):
        raise ValueError("cannot be held as a number") from None
    return None if math.isnan(converted) else max(-INFINITY, min(converted, INFINITY))


def _duration(value: datetime.timedelta) -> str:
    """As SQL shows a TIME, which MySQL's client delivers as a duration."""
    seconds, fraction = divmod(abs(value) // datetime.timedelta(microseconds=1), 1_000_000)
    sign = "-" if value < datetime.timedelta() else ""
    text = f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:06}" if fraction else text
