"""What the cells of a table mean, the same for every driver.

A column of any kind (list, NumPy, pandas, Arrow, `Coded`) becomes numbers or symbol codes, and each
distinct value is converted once. Neither pandas nor Arrow is imported here.
"""

import datetime
import math
import operator
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from types import NoneType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mathprog_core.data.tokens import NUMBER
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows
from mathprog_core.store.packing import packed_bytes
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.tables.contract import Coded, Unreadable
from mathprog_core.tables.numerals import format_of, written_numbers

NO_VALUE = np.iinfo(np.int32).min
"""The code of a missing value. No symbol has it."""

EXACT_UP_TO = 2**53
"""A double holds every whole number up to this one, and only some beyond it."""

_LARGEST_ID = 2.0**64
_FOR_TEXT = "For no value, leave it empty; for text, declare the parameter symbolic."
_Found = TypeVar("_Found")
Cell: TypeAlias = str | float | None

INFINITY = sys.float_info.max

# The last is the largest double to 15 digits, as glpsol writes it: just too large to parse.
_INFINITE = ("inf", "infinity", "1.79769313486232e+308")
_NAMED_NUMBERS = {"true": 1.0, "false": 0.0, "": math.nan} | {
    sign + name: -INFINITY if sign == "-" else INFINITY
    for sign in ("", "+", "-")
    for name in _INFINITE
}


class NotANumber(Unreadable):
    """Text in a column of numbers."""


class Converted(NamedTuple):
    """A converted column. By record, `unreadable` has the cells that gave no value, and
    `formatted` the text of numbers such as `12%`. `long_number` is the first record whose number
    has become text to keep its digits, or else is a float that may have lost some."""

    values: Array
    unreadable: dict[int, Unreadable]
    formatted: dict[int, str]
    long_number: int | None = None


class _Column(NamedTuple):
    """A column of any library, in one plain form.

    Record k holds `values[indices[k]]`, or without indices `values[k]`.

    `values` is a numeric array, or a list of anything.
    """

    values: "Array | list[Any]"
    indices: "Rows | None" = None

    def spread(self, converted: Array) -> Array:
        return converted if self.indices is None else converted[self.indices]

    def each(self, convert: Callable[[Any], Any]) -> tuple[list[Any], dict[int, Unreadable]]:
        """Convert every value. One that fails gives None, and is listed by its place."""
        try:
            return list(map(convert, self.values)), {}
        except ValueError:
            pass
        converted: list[Any] = []
        failed = {}
        for place, value in enumerate(self.values):
            try:
                converted.append(convert(value))
            except ValueError as error:
                converted.append(None)
                is_known = isinstance(value, Unreadable)
                failed[place] = value if is_known else Unreadable(value, str(error))
        return converted, failed

    def by_record(self, by_place: dict[int, _Found]) -> dict[int, _Found]:
        """What is known of some of `values`, for each record that holds one of them."""
        if self.indices is None or not by_place:
            return by_place
        is_known = np.zeros(len(self.values), bool)
        is_known[list(by_place)] = True
        records = is_known[self.indices].nonzero()[0]
        places = np.arange(len(self.values))[self.indices[records]].tolist()
        return dict(zip(records.tolist(), map(by_place.__getitem__, places), strict=True))


def to_numbers(column: Any) -> Converted:
    """A column for a numeric parameter, with NaN for no value."""
    plain = _plain(column)
    if not isinstance(plain.values, list):
        return Converted(plain.spread(_finite(plain.values)), {}, {})
    numbers, failed = plain.each(lambda value: number(cell(value)))
    formatted = {}
    if failed:
        texts = {k: text for k, text in enumerate(plain.values) if isinstance(text, str)}
        written = written_numbers(list(texts.values()))
        for place, text in texts.items():
            found = written.get(text)
            if isinstance(found, Unreadable):
                numbers[place], failed[place] = None, found
            elif found is not None:
                numbers[place] = found + 0.0
                if failed.pop(place, None) and format_of(text):
                    formatted[place] = text
            elif place in failed:
                failed[place] = NotANumber(text, failed[place].problem, _FOR_TEXT)
    values = plain.spread(np.array(numbers, float))
    return Converted(values, plain.by_record(failed), plain.by_record(formatted))


def to_codes(column: Any, symbols: Symbols) -> Converted:
    """A column of symbols, with `NO_VALUE` where there is none."""
    strings: Any = column.values if isinstance(column, Coded) else column
    # An array of byte strings is interned as it is, with no Python object for each.
    is_bytes = type(strings) is np.ndarray and strings.dtype.kind == "S" and strings.ndim == 1
    if is_bytes and (words := packed_bytes(strings)) is not None:
        codes = symbols.load_words(words)
        return Converted(codes if strings is column else codes.take(column.indices), {}, {})
    plain = _plain(column)
    values = plain.values
    failed: dict[int, Unreadable] = {}
    if not isinstance(values, list):
        codes, is_long = _number_codes(values, symbols)
    elif set(map(type, values)) <= {str}:
        codes, is_long = symbols.load_texts(values), None
    else:
        cells, failed = plain.each(symbol)
        coded = [NO_VALUE if each is None else symbols.code(each) for each in cells]
        codes = np.array(coded, np.int32)
        is_long = np.fromiter(map(_is_long, values, cells), bool, len(cells))
    longs = () if is_long is None or not is_long.any() else plain.spread(is_long).nonzero()[0]
    return Converted(plain.spread(codes), plain.by_record(failed), {}, next(map(int, longs), None))


def _number_codes(values: Array, symbols: Symbols) -> tuple[Codes, Mask | None]:
    """`symbol` and `_is_long` for a whole array."""
    numbers = _finite(values)
    absent = np.isnan(numbers)
    numbers[absent] = 0
    is_long, texts = None, None
    if max(numbers.max(initial=0), -numbers.min(initial=0)) >= EXACT_UP_TO:
        if values.dtype.kind == "f":
            is_long = (abs(numbers) > EXACT_UP_TO) & (abs(numbers) <= _LARGEST_ID)
        else:
            is_long = numbers >= float(np.iinfo(values.dtype).max)  # rounded up, out of range
            is_long |= np.where(is_long, 0, numbers).astype(values.dtype) != values
            numbers[is_long], texts = 0, values[is_long].astype("S20")
    codes = symbols.encode_numbers(numbers)
    codes[absent] = NO_VALUE
    if texts is not None and len(texts):
        codes[is_long] = to_codes(texts, symbols).values
    return codes, is_long


def _is_long(value: Any, converted: Cell) -> bool:
    if isinstance(value, float):
        return EXACT_UP_TO < abs(value) <= _LARGEST_ID
    return isinstance(converted, str) and _long_digits(value) is not None


def coded(codes: Codes, symbols: Symbols) -> Coded:
    """A column for writing, with an empty cell for `NO_VALUE`."""
    present = codes != NO_VALUE
    if present.all():
        return Coded(*symbols.distinct(codes))
    values, ids = symbols.distinct(codes[present])
    indices = np.full(len(codes), len(values))
    indices[present] = ids
    return Coded([*values, math.nan], indices)


def respelt(codes: Codes, symbols: Symbols, change: Callable[[Symbol], Symbol]) -> Codes:
    """A copy of a column, with each distinct symbol changed once."""
    codes, present = codes.copy(), codes != NO_VALUE
    members, ids = symbols.distinct(codes[present])
    codes[present] = symbols.encode(list(map(change, members)))[ids]
    return codes


def has_value(cells: Array) -> Mask:
    """Which of these numbers or codes are not missing."""
    return ~np.isnan(cells) if cells.dtype.kind == "f" else cells != NO_VALUE


def _finite(values: Array) -> Numbers:
    """A copy as doubles, in which infinity is the language's: the largest double."""
    numbers = values.astype(float)
    return numbers.clip(-INFINITY, INFINITY, out=numbers)


def _plain(column: Any) -> _Column:
    if isinstance(column, Coded):
        inner = _Column(column.values) if isinstance(column.values, list) else _plain(column.values)
        indices = np.asarray(column.indices, None if len(column) else np.intp)
        return _Column(inner.values, indices if inner.indices is None else inner.indices[indices])
    if hasattr(column, "null_count"):
        return _from_arrow(column)
    if hasattr(column, "factorize"):
        return _from_pandas(column)
    if isinstance(column, np.ndarray):
        return _from_numpy(column)
    return _from_list(column if isinstance(column, list | tuple) else list(column))


def _from_list(values: Sequence[Any]) -> _Column:
    types = set(map(type, values))
    are_large = map(partial(operator.lt, EXACT_UP_TO), map(abs, filter(None, values)))
    if types <= {float, int, bool, NoneType} and not (int in types and any(are_large)):
        return _Column(np.array(values, float))
    try:
        distinct = dict(zip(dict.fromkeys(values), count()))
    except TypeError:  # something unhashable, which conversion will name
        return _Column(list(values))
    indices = np.fromiter(map(distinct.__getitem__, values), np.intp, len(values))
    return _Column(list(distinct), indices)


def _from_numpy(array: Array) -> _Column:
    is_plain = array.ndim == 1 and not hasattr(array, "mask")
    if is_plain and array.dtype.kind in "biuf":
        return _Column(array)
    if is_plain and array.dtype.kind in "mM":
        distinct, indices = np.unique(array, return_inverse=True)
        return _Column(python_times(distinct), indices)
    return _from_list(array.tolist())


def _from_pandas(series: Any) -> _Column:
    if isinstance(series.dtype, np.dtype):
        return _from_numpy(series.to_numpy())
    if series.dtype.kind == "f":
        return _Column(series.to_numpy(float, na_value=np.nan))
    indices, distinct = series.factorize()  # -1 for no value
    return _Column([*distinct.tolist(), None], indices)


def _from_arrow(array: Any) -> _Column:
    """Works on the buffers, because Arrow's own conversions to NumPy import pandas."""
    from pyarrow import types

    if hasattr(array, "combine_chunks"):
        array = array.combine_chunks()
    if not len(array) or types.is_nested(array.type) or types.is_null(array.type):
        return _from_list(array.to_pylist())
    if types.is_floating(array.type) or types.is_integer(array.type):
        numbers = _arrow_numbers(array)
        if not array.null_count:
            return _Column(numbers)
        if types.is_floating(array.type):
            return _Column(np.where(_arrow_validity(array), numbers, np.nan))
    if not types.is_dictionary(array.type):
        try:
            array = array.dictionary_encode()
        except NotImplementedError:
            return _from_list(array.to_pylist())
    values, indices = array.dictionary.to_pylist(), _arrow_numbers(array.indices).astype(np.intp)
    if array.indices.null_count:
        indices[~_arrow_validity(array.indices)] = len(values)
        values.append(None)
    return _Column(values, indices)


def _arrow_numbers(array: Any) -> Array:
    kind = {"i": "i", "u": "u"}.get(str(array.type)[0], "f")  # int8, uint8, float, double, ...
    size = array.type.bit_width // 8
    return np.frombuffer(array.buffers()[1], f"{kind}{size}", len(array), array.offset * size)


def _arrow_validity(array: Any) -> Array:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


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
        try:
            converted = float(value)
        except (OverflowError, TypeError):
            raise ValueError("cannot be held as a number") from None
        return None if math.isnan(converted) else max(-INFINITY, min(converted, INFINITY))
    raise ValueError(f"is neither text nor a number, but of type {type(value).__name__}")


def number(value: Cell) -> float:
    """A cell for a numeric parameter, NaN for no value. Raises ValueError for other text."""
    if not isinstance(value, str):
        return math.nan if value is None else value
    text = value.strip().replace("\N{MINUS SIGN}", "-").lower()
    if text in _NAMED_NUMBERS:
        return _NAMED_NUMBERS[text]
    if not NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    if math.isinf(parsed := float(text)):
        raise ValueError("is too large a number")
    return parsed


def symbol(value: Any) -> Cell:
    """As `cell`, but a key is never rounded: a number that no double holds is its digits."""
    return _long_digits(value) or cell(value)


def _long_digits(value: Any) -> str | None:
    """The digits of an integer or a decimal, if the nearest double has others."""
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        whole = int(value)
        return str(whole) if EXACT_UP_TO < abs(whole) < INFINITY and float(whole) != whole else None
    if type(value).__name__ != "Decimal" or not math.isfinite(value) or value.adjusted() < -308:
        return None
    whole_part, _, fraction = f"{value:f}".partition(".")
    fraction = fraction.rstrip("0")
    digits = f"{whole_part}.{fraction}".rstrip(".")
    return None if digits == f"{float(value):.{len(fraction)}f}" else digits


def python_times(times: "np.ndarray[Any, Any]") -> list[Any]:
    """NumPy's dates or durations as Python's: in nanoseconds they would become integers."""
    is_date = times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in ("Y", "M", "W", "D")
    values: list[Any] = (times if is_date else times.astype(f"{times.dtype.kind}8[us]")).tolist()
    return values


def _duration(value: datetime.timedelta) -> str:
    """As SQL shows a TIME, which MySQL's client delivers as a duration."""
    seconds, fraction = divmod(abs(value) // datetime.timedelta(microseconds=1), 1_000_000)
    sign = "-" if value < datetime.timedelta() else ""
    text = f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:06}" if fraction else text
