"""The operators and built-in functions on numbers, text and calendar time.

Each has its meaning in a function on single values, which raises `Undefined`. Where there is
also an array form, it gives NaN or infinity for those values, and the first words the error.
"""

import math
import operator
import re
import sys
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.tokens import NUMBER
from mathprog_core.evaluation.faults import Undefined
from mathprog_core.store.arrays import Array, Numbers
from mathprog_core.store.symbols import Symbol, plain_text, quoted_text

_EPOCH = datetime(1970, 1, 1)
_EARLIEST, _LATEST = -62135596800, 64092211199  # the years 1 to 4000
# Names are English whatever the locale.
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_PIECE = r"(?s)%.?|."
_ZONE = r"Z|([-+])([0-9]{2})(?::?([0-9]{2})|(?![:0-9]))"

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
LARGEST = sys.float_info.max
_SMALLEST = sys.float_info.min
_MOST_DECIMALS = 17
_EXACT = 2.0**53


_WRITERS: dict[str, Callable[[datetime], str]] = {
    # Most others are slower by `strftime`, or differ by C library or locale.
    **{each: operator.methodcaller("strftime", each) for each in ("%I", "%j", "%U", "%w", "%W")},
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
    "%V": lambda t: f"{t.isocalendar().week:02}",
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
        for piece in re.findall(_PIECE, layout):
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
        zone = re.match(_ZONE, text)
        hours, minutes = (int(zone[2] or 0), int(zone[3] or 0)) if zone else (0, 0)
        if not zone or hours > 23 or minutes > 59:
            raise ValueError(f"there is no time zone such as Z or +01:30 at '{text}'")
        sign = -1 if zone[1] == "-" else 1
        return "time zone", sign * (60 * hours + minutes), text[zone.end() :]
    raise ValueError(f"'{specifier}' is not a conversion specifier")


class Operation(NamedTuple):
    """An operator or a built-in function: its form for single values, and perhaps for arrays.

    `texts` are the places of the arguments that are text; the others are numbers.
    """

    single: Callable[..., Any]
    array: Callable[..., Array] | None = None
    texts: tuple[int, ...] = ()


def number_or_nan(symbol: Symbol) -> float:
    if not isinstance(symbol, str):
        return symbol
    number = float(symbol) if NUMBER.fullmatch(symbol) else math.nan
    return math.nan if math.isinf(number) else 0.0 if abs(number) < _SMALLEST else number


def as_number(symbol: Symbol) -> float:
    number = number_or_nan(symbol)
    if math.isnan(number):
        raise Undefined(f"cannot convert {quoted_text(symbol)} to a number")
    return number


def symbol_order(symbol: Symbol) -> tuple[bool, Any]:
    """A sort key: every number comes before every string."""
    return isinstance(symbol, str), symbol


def _overflow(x: float, sign: str, y: float) -> Undefined:
    return Undefined(f"{x:.15g} {sign} {y:.15g} overflows")


def _checked(sign: str, function: Callable[[float, float], float]) -> Callable[..., float]:
    def apply(x: float, y: float) -> float:
        result = function(x, y)
        if -LARGEST <= result <= LARGEST:
            return result
        raise _overflow(x, sign, y)

    return apply


def _quotient(x: float, y: float, sign: str = "/") -> float:
    if -_SMALLEST < y < _SMALLEST:
        raise Undefined(f"{x:.15g} {sign} {y:.15g} divides by zero")
    if math.isinf(x / y):
        raise _overflow(x, sign, y)
    return x / y


def _quotients(x: Numbers, y: Numbers) -> Numbers:
    return x / np.where(abs(y) < _SMALLEST, np.nan, y)


def _remainders(x: Numbers, y: Numbers) -> Numbers:
    if len(y) == 1 and 1 <= y[0] < _EXACT and y[0] % 1 == 0 and abs(x).max(initial=0) < _EXACT:
        whole, divisor = x.astype(np.int64), int(y[0])
        if (whole == x).all():  # integers are divided several times faster
            return (whole - whole // divisor * divisor).astype(np.float64)
    return np.where(y == 0, x, x % y) + 0.0


def _whole(function: Callable[[float], int]) -> Callable[[float], float]:
    """As C has them: a result of zero keeps the argument's sign."""
    return lambda x: math.copysign(function(x), x)


_floor, _ceil, _trunc = _whole(math.floor), _whole(math.ceil), _whole(math.trunc)


def _power(x: float, y: float) -> float:
    if x <= 0.0 and (y != math.floor(y) if x else y <= 0.0):
        raise Undefined(f"{x:.15g} ^ {y:.15g} is undefined")
    try:
        result = math.pow(x, y)
    except OverflowError:
        raise _overflow(x, "^", y) from None
    return 0.0 if abs(result) < _SMALLEST else result


def _powers(x: Numbers, y: Numbers) -> Numbers:
    # `np.power` has vector code that is a digit off where the C library is exact.
    result = np.float_power(x, y)
    result[abs(result) < _SMALLEST] = 0.0
    result[(x == 0) & (y == 0)] = np.nan
    return result


def _library(name: str) -> Callable[[float], float]:
    function: Callable[[float], float] = getattr(math, name)

    def apply(x: float) -> float:
        try:
            return function(x)
        except ValueError:
            raise Undefined(f"{name}({x:.15g}) is undefined") from None
        except OverflowError:
            raise Undefined(f"{name}({x:.15g}) overflows") from None

    return apply


def _rounding(name: str, single: Callable[[float], float], array: Callable[..., Any]) -> Operation:
    def to_decimals(x: float, decimals: float = 0.0) -> float:
        if not decimals:
            return single(x)
        if decimals != math.floor(decimals):
            raise Undefined(f"{name}({x:.15g}, {decimals:.15g}) needs a whole number of digits")
        if decimals > _MOST_DECIMALS:
            return x
        scale = math.pow(10, decimals)
        if abs(x) * scale >= 0.999 * LARGEST:
            return x
        whole = single(x * scale)
        return whole and whole / scale

    def all_to_decimals(x: Numbers, decimals: Numbers | None = None) -> Numbers:
        decimals = np.zeros(1) if decimals is None else decimals
        scale = np.float_power(10, np.minimum(decimals, _MOST_DECIMALS))
        whole = array(x * scale)
        stays = (decimals > _MOST_DECIMALS) | (abs(x) * scale >= 0.999 * LARGEST)
        result = np.where(stays, x, np.where(whole == 0, whole, whole / scale))
        return np.where(decimals == np.floor(decimals), result, np.nan)

    return Operation(to_decimals, all_to_decimals)


def _extreme(single: Callable[..., float], beats: Callable[..., Any]) -> Operation:
    return Operation(
        lambda *values: single(values),
        lambda *arrays: reduce(lambda best, x: np.where(beats(x, best), x, best), arrays),
    )


def _substring(text: str, start: float, length: float | None = None) -> str:
    numbers = [start] if length is None else [start, length]
    stop = len(text) + 1 if length is None else start + length
    are_whole = all(number == math.floor(number) for number in numbers)
    if not (are_whole and 1 <= start <= stop <= len(text) + 1):
        call = f"substr({', '.join([quoted_text(text), *map(plain_text, numbers)])})"
        cause = f"is outside the {len(text)} characters" if are_whole else "needs whole numbers"
        raise Undefined(f"{call} {cause}")
    return text[int(start) - 1 : int(stop) - 1]


def range_size(start: float, stop: float, step: float) -> float:
    if step == 0:
        raise Undefined(f"{start:.15g} .. {stop:.15g} by 0 has a step of zero")
    steps = (stop - start) / step
    return max(0.0, steps if math.isinf(steps) else math.floor(steps) + 1.0)


ARITHMETIC = {
    "+": Operation(_checked("+", operator.add), np.add),
    "-": Operation(_checked("-", operator.sub), np.subtract),
    "*": Operation(_checked("*", operator.mul), np.multiply),
    "/": Operation(_quotient, _quotients),
    "^": Operation(_power, _powers),
    "less": Operation(
        _checked("less", lambda x, y: 0.0 if x < y else x - y),
        lambda x, y: np.where(x < y, 0.0, x - y),
    ),
    "div": Operation(
        lambda x, y: _trunc(_quotient(x, y, "div") + 0.0),
        lambda x, y: np.trunc(_quotients(x, y) + 0.0),
    ),
    "mod": Operation(lambda x, y: (x % y if y else x) + 0.0, _remainders),
}

# The transcendental functions have no array form, so that they give the C library's digits.
FUNCTIONS = {
    "+": Operation(operator.pos, np.positive),
    "-": Operation(operator.neg, np.negative),
    "abs": Operation(abs, np.abs),
    "ceil": Operation(_ceil, np.ceil),
    "floor": Operation(_floor, np.floor),
    "sqrt": Operation(_library("sqrt"), np.sqrt),
    **{name: Operation(_library(name)) for name in ("exp", "log", "log10", "sin", "cos", "tan")},
    "atan": Operation(lambda y, x=None: math.atan(y) if x is None else math.atan2(y, x)),
    "round": _rounding("round", lambda x: _floor(x + 0.5), lambda x: np.floor(x + 0.5)),
    "trunc": _rounding("trunc", _trunc, np.trunc),
    "min": _extreme(min, np.less),
    "max": _extreme(max, np.greater),
    "length": Operation(lambda text: float(len(text)), texts=(0,)),
    "substr": Operation(_substring, texts=(0,)),
    "gmtime": Operation(lambda: float(int(time.time()))),
    "str2time": Operation(parse_time, texts=(0, 1)),
    "time2str": Operation(format_time, texts=(1,)),
}

# Each iterated operator's step for single values and for arrays, and the value that it starts from.
FOLDS: dict[str, tuple[Callable[..., float], np.ufunc, float]] = {
    "sum": (operator.add, np.add, 0.0),
    "prod": (operator.mul, np.multiply, 1.0),
    "min": (min, np.minimum, math.inf),
    "max": (max, np.maximum, -math.inf),
}

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
    "<>": operator.ne,
}
