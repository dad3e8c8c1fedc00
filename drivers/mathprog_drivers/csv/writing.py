"""Writes a CSV file, or adds to one in that file's own dialect.

Text is made a column at a time. Each field is a byte string padded with zeros, which are dropped
once the rows are put together.
"""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain

import numpy as np

from mathprog_drivers.csv.dialect import Settings, Text, quoted
from mathprog_drivers.csv.notation import PLAIN, Notation
from mathprog_drivers.files import Array, number_text, staged_stream
from mathprog_io.plugin import Batch, Coded, Table, TableError

_ROWS_AT_ONCE = 8192
_MOST_BYTES = 1 << 25  # of one padded column
_FEW = 200  # numbers; below this, NumPy's overhead is more than it saves
_SHORT_WHOLE = 1e15  # below this, 15 digits hold a whole number
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNIFICANT = 15
_LOWEST_EXPONENT = -4  # below this, %g changes to exponent form
_FRACTION_DIGITS = 18
_POWERS = np.array([10**power for power in range(_FRACTION_DIGITS + 1)], np.int64)
_THRESHOLDS = np.array([float(f"1e{power}") for power in range(_LOWEST_EXPONENT, _SIGNIFICANT)])
_GROUP = 10_000


def probe_table(table: Table) -> None:
    Settings(table)
    table.unit.stage(table.location)


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    existing = table.unit.current(table.location) if table.mode == "append" else None
    appending = existing is not None and existing.is_file() and existing.stat().st_size > 0
    form = _Format(table, appending)
    chunks = chain([form.opening.encode()], chain.from_iterable(map(form.rows, batches)))
    with staged_stream(table, append=appending) as stream:
        stream.writelines(_encoded(table, chunks, form.encoding))


class _Format:
    """How the rows are to stand in the file: as the options say, or as the file has them already.

    `opening` goes before the rows, and `order` picks each column from a batch.
    """

    def __init__(self, table: Table, appending: bool) -> None:
        settings = Settings(table)
        self.exact, self.guards_formulas = settings.exact, settings.for_spreadsheet
        self.order = list(range(len(table.fields)))
        if appending:
            self._follow_file(table)
            return
        self.delimiter = settings.delimiter or (";" if settings.decimal == "," else ",")
        self.decimal = settings.decimal or "."
        self.line_end = "\r\n" if settings.for_spreadsheet else "\n"
        self.encoding = settings.encoding or "utf-8"
        mark = "\ufeff" if settings.for_spreadsheet and self.encoding == "utf-8" else ""
        self.opening = mark + self.delimiter.join(map(self._name, table.fields)) + self.line_end

    def _follow_file(self, table: Table) -> None:
        text = Text(table)
        names = text.header.names
        if names != list(table.fields):
            field_at = {column: field for field, column in table.match(names).items()}
            if not len(field_at) == len(names) == len(table.fields):
                raise TableError(
                    f"cannot append to {table.location}: its fields are {', '.join(names)}, "
                    f"not {', '.join(table.fields)}"
                )
            self.order = [table.fields.index(field_at[column]) for column in range(len(names))]
        self.decimal = Notation(text, self.order).plain_mark or "."
        self.delimiter, self.line_end = text.header.delimiter, text.line_end
        self.encoding = text.encoding
        self.opening = "" if text.ends_with_line_end else text.line_end

    def rows(self, batch: Batch) -> Iterator[bytes]:
        """UTF-8 text, in whole rows."""
        step = _ROWS_AT_ONCE
        sources: list[tuple[Array | None, Array]] = []
        for column in map(batch.columns.__getitem__, self.order):
            if not isinstance(column, Coded):
                sources.append((None, np.asarray(column, float)))
                continue
            texts = self._symbols(column.values)
            longest = max(map(len, texts), default=0) or 1
            step = min(step, 1 + _MOST_BYTES // longest)
            kind = bytes if longest * len(texts) <= _MOST_BYTES else object
            sources.append((np.array(texts, kind), np.asarray(column.indices)))
        for start in range(0, len(sources[0][1]), step):
            yield self._joined(
                [
                    self._numbers(array[start : start + step])
                    if table is None
                    else table.take(array[start : start + step]).astype(bytes, copy=False)
                    for table, array in sources
                ]
            )

    def _joined(self, fields: list[Array]) -> bytes:
        ends = [self.delimiter.encode()] * (len(fields) - 1) + [self.line_end.encode()]
        widths = [field.itemsize for field in fields]
        blank = b"".join(bytes(width) + end for width, end in zip(widths, ends, strict=True))
        rows = bytearray(blank) * len(fields[0])
        offset = 0
        for field, end in zip(fields, ends, strict=True):
            np.ndarray(len(field), field.dtype, rows, offset, (len(blank),))[:] = field
            offset += field.itemsize + len(end)
        return bytes(rows).translate(None, b"\0")

    def _name(self, name: str) -> str:
        is_bare = not re.search(rf"""^[\s#]|["'\r\n{re.escape(self.delimiter)}]|\s$""", name)
        if name and is_bare and (PLAIN.fullmatch(name) or not _FORMULA.match(name)):
            return name
        return self._text(name)

    def _text(self, text: str) -> str:
        if "\0" in text:
            raise TableError(f"a CSV file cannot hold the NUL character in {text[:80]!r}")
        return quoted("'" + text if self.guards_formulas and _FORMULA.match(text) else text)

    def _symbols(self, values: Sequence[str | float]) -> list[bytes]:
        numeric = np.array([value for value in values if not isinstance(value, str)], float)
        numbers = iter(self._numbers(numeric).tolist())
        return [self._text(v).encode() if isinstance(v, str) else next(numbers) for v in values]

    def _numbers(self, numbers: Array) -> Array:
        if len(numbers) < _FEW:
            return self._each_number(numbers)
        sizes = abs(numbers)
        simple = (sizes < _THRESHOLDS[-1]) & ((sizes >= _THRESHOLDS[0]) | (sizes == 0))
        if self.exact or self.decimal == self.delimiter:
            simple &= numbers == np.floor(numbers)
        digits = _fixed_point(np.where(simple, numbers, 0.0), self.decimal)
        fields: Array = digits.view(f"S{digits.shape[1]}").ravel()
        if not simple.all():
            others = self._each_number(numbers[~simple])
            fields = fields.astype(f"S{max(fields.itemsize, others.itemsize)}")
            fields[~simple] = others
        return fields

    def _each_number(self, numbers: Array) -> Array:
        values = numbers.clip(-sys.float_info.max, sys.float_info.max).tolist()
        if self.exact:
            text = ("%r\n" * len(values) % tuple(values)).replace(".0\n", "\n")
        elif (abs(numbers) >= _SHORT_WHOLE).any():
            text = "".join(f"{number_text(value)}\n" for value in values)
        else:
            text = "%.15g\n" * len(values) % tuple(values)
        text = text.replace("nan", "").replace(".", self.decimal)
        if self.decimal == self.delimiter:
            text = re.sub(r".*,.*", r'"\g<0>"', text)
        return np.array(text.encode().splitlines(), bytes)


def _encoded(table: Table, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == "utf-8":
        yield from chunks
        return
    encoder = codecs.getincrementalencoder(encoding)()
    for text in map(bytes.decode, chunks):
        try:
            yield encoder.encode(text)
        except UnicodeEncodeError as error:
            row = text[text.rfind("\n", 0, error.start) + 1 :].partition("\n")[0].strip()
            raise TableError(
                f"cannot write {table.location}: {encoding} has no {text[error.start]!r}, "
                f"in the row {row[:80]!r}",
                None,
                f"For a new file, {table.how_to_set('encoding=utf-8')}. Save an old one as UTF-8.",
            ) from None


def _fixed_point(numbers: Array, mark: str) -> Array:
    """A row of bytes for each number, as `%.15g` writes it but several times faster."""
    sizes = abs(numbers)
    floors = np.floor(sizes)
    wholes = floors.astype(np.int64)
    fraction_groups = []
    if (floors != sizes).any():
        decimals = _SIGNIFICANT - 1 - _exponents(sizes)
        scales = _POWERS.take(decimals)
        fractions = _rounded_product(sizes - floors, scales.astype(float)).astype(np.int64)
        carried = fractions == scales
        wholes += carried
        fractions *= _POWERS[::-1].take(decimals)
        fractions[carried] = 0
        fraction_groups = _fraction_groups(fractions, mark)
    groups = [*_whole_groups(wholes), *fraction_groups]
    if (negative := np.signbit(numbers)).any():
        groups.insert(0, negative * np.uint32(ord("-")))
    return np.stack(groups, axis=1).view(np.uint8)


def _exponents(sizes: Array) -> Array:
    """The power of ten at or below each size. A power of two gives it, or one too few."""
    places = (np.frexp(sizes)[1] - 1) * 1233 >> 12  # 1233 / 4096 is log10(2)
    exponents: Array = places.astype(np.intp)
    exponents += sizes >= _THRESHOLDS.take(exponents + (1 - _LOWEST_EXPONENT))
    return exponents


def _rounded_product(left: Array, right: Array) -> Array:
    """The whole number nearest the exact product. Only one that lands on a half is in doubt."""
    products = left * right
    rounded: Array = np.rint(products)
    halves = (abs(products - rounded) == 0.5).nonzero()[0]
    (a, b), (c, d) = _split(left[halves]), _split(right[halves])
    errors = ((a * c - products[halves]) + a * d + b * c) + b * d  # Dekker's exact product
    rounded[halves] = np.rint(products[halves] + np.sign(errors) / 4)
    return rounded


def _split(numbers: Array) -> tuple[Array, Array]:
    spread = numbers * (2.0**27 + 1)
    high = spread - (spread - numbers)
    return high, numbers - high


def _whole_groups(wholes: Array) -> list[Array]:
    """Four digits at a time, from the left, without leading zeros."""
    leading, _ = _tables()
    groups: list[Array] = []
    while not groups or wholes.any():
        higher = wholes // _GROUP
        variant = (higher == 0) * (_GROUP if groups else 2 * _GROUP)
        groups.append(leading.take(wholes - higher * _GROUP + variant))
        wholes = higher
    return groups[::-1]


def _fraction_groups(fractions: Array, mark: str) -> list[Array]:
    """The mark and two digits, then four digits at a time, without trailing zeros."""
    _, trailing = _tables()
    is_whole = fractions == 0
    groups: list[Array] = []
    for unit in _POWERS[_FRACTION_DIGITS - 2 :: -4]:
        digits = fractions // unit
        fractions = fractions - digits * unit
        groups.append(trailing.take(digits + (fractions == 0) * _GROUP))
        if not fractions.any():
            break
    first = groups[0].view(np.uint8).reshape(-1, 4)
    first[:, 0], first[:, 1] = 0, ~is_whole * np.uint8(ord(mark))
    return groups


@cache
def _tables() -> tuple[Array, Array]:
    """The four characters of 0000 to 9999 as one word, and then again without the zeros in front
    (and a third time with a lone 0 kept), or without those behind."""
    digits = np.indices((10,) * 4, np.uint8).reshape(4, -1).T
    full = digits + np.uint8(ord("0"))
    unled = full * np.logical_or.accumulate(digits > 0, axis=1)
    units = unled.copy()
    units[0, 3] = ord("0")
    untrailed = full * np.logical_or.accumulate(digits[:, ::-1] > 0, axis=1)[:, ::-1]
    words = np.ascontiguousarray(np.concatenate([full, unled, units, full, untrailed]))
    leading, trailing = np.split(words.view(np.uint32).ravel(), [3 * _GROUP])
    return leading, trailing
