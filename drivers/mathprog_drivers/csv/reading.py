"""Reads a CSV file as batches. Only the columns that the model asks for are interpreted.

As in glpsol, a bare key or symbolic value that spells a number is one: `007`, `1e3`. It is text if

- it is in quotes: `"2030"`;
- it has spaces around it, unless the column's heading has too;
- it is no plain number: `2030-01`, `1 234`, `inf`, `1e999`, or `1.2` among decimal commas;
- or the option `text=` names its field.

The core's `screening.py` then makes such text a number under `numeric_text=number`, or where the
key's domain holds only the number. It also warns of doubtful keys.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mathprog_drivers import files
from mathprog_drivers.csv.dialect import RECORD_NUMBER, Header, Text, unquoted
from mathprog_drivers.csv.notation import PLAIN, Notation
from mathprog_drivers.csv.scanning import Chunk, decoded, distinct_texts, scan
from mathprog_drivers.files import Array
from mathprog_io.plugin import Batch, ByteColumn, Coded, Table, Unreadable

Value = str | float | Unreadable

_WORTH_A_THREAD = 8_000_000  # bytes
_LONGEST_NOTES = 2000  # bytes
# Its quotes pair up, so that it is not the end of a field that began on an earlier line.
_WORDS = re.compile(rb'(?=.*[A-Za-z\x80-\xff])[^"]*(?:"[^"]*"[^"]*)*')
# These two search fields that are joined by NUL, which no field holds.
_NOT_PLAIN_NUMBER = re.compile(r"[^0-9.eE+\-\0]")
_NOT_BARE_TEXT = re.compile(r"""\0[\0\s"'+\-.,0-9]|\s\0""")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", re.ASCII)
_LEADING_ZERO = re.compile(r"[+-]?0\d")
# In UTF-8: the first byte of the usual combining accents, and the characters of no width.
_TAKES_NO_ROOM = (b"\xcc", *map(str.encode, "\u200b\u2060\ufeff"))
_EXACT_BELOW = 2**53
_POWERS_OF_TEN = 10 ** np.arange(1, 16, dtype=np.int64)
_MOST_LEFT_OVER = 25  # fields: a chunk's first few
_QUOTE = ord('"')


def _flags(characters: bytes) -> Array:
    return np.bincount(list(characters), minlength=256) > 0


_SPACES = [space.encode() for space in filter(str.isspace, map(chr, range(0x3001)))]
_NARROW_SPACES = b"".join(space for space in _SPACES if space.isascii())
_WIDE_SPACES = [space for space in _SPACES if not space.isascii()]
_IS_BLANK = _flags(_NARROW_SPACES)
_OPENS_NO_BARE_TEXT = _flags(b"\0\"'" + _NARROW_SPACES)
_OPENS_WIDE_SPACE = _flags(b"".join(space[:1] for space in _WIDE_SPACES))
_CLOSES_WIDE_SPACE = _flags(b"".join(space[-1:] for space in _WIDE_SPACES))
_OPENS_NUMBER = _flags(b"+-.,0123456789")
_IS_IN_NUMBER = _flags(b"+-.,0123456789eE\0")


def read_columns(table: Table) -> dict[str, type]:
    """The columns' names. One without a heading counts if it has a value near the top."""
    text, chunk = Text(table), None
    header = text.header
    if header.filled < header.width:
        _drop_short_notes(text)
        chunk = next(scan(text), None)
    return {
        heading: object
        for place, heading in enumerate(header.headings)
        if header.names[place].strip() or (chunk and chunk.texts_in(place))
    }


def read_table(table: Table) -> Iterator[Batch]:
    text = Text(table)
    data, header = text.data, text.header
    if not data[header.end : header.end + 64].strip() and not data[header.end :].strip():
        _warn_if_header_is_data(table, header)
        return
    names = header.headings
    counted = RECORD_NUMBER in table.fields and RECORD_NUMBER not in names
    with files.errors_in(table.location):
        columns = table.match(names)
    if counted:
        columns.pop(RECORD_NUMBER, None)
    if len(columns) + counted < len(table.fields):
        # The core words the error, and a missing field explains more than a row's length would.
        if data[header.end :].strip(b" \t\n" + header.delimiter.encode()):
            names += [RECORD_NUMBER] * counted
            yield Batch(names, [[0]] * len(names))
        return
    _drop_short_notes(text)
    numeric = {field: columns[field] for field in table.numeric if field in columns}
    notation = Notation(text, list(numeric.values()))
    numbers = _NumberReader(notation)
    symbols = {f: _SymbolReader(notation, f, at) for f, at in columns.items() if f not in numeric}
    records, are_quotes_meant = 0, True
    chunks = _chunks(text, list(columns.values()))
    parsed = ((chunk, numbers.read(chunk)) for chunk in chunks)
    for chunk, amounts in files.made_ahead(parsed) if len(data) > _WORTH_A_THREAD else parsed:
        values: list[Any] = [*(reader.read(chunk) for reader in symbols.values()), *amounts]
        if not records:
            # Where even the amounts are quoted, the quotes around a key may not be meant either.
            are_quotes_meant = not any(_is_quoted_number(chunk, at) for at in numeric.values())
        first, records = records + 1, records + len(chunk.firsts)
        if counted:
            values.append(np.arange(first, records + 1))
        verbatim = [f for f, r in symbols.items() if are_quotes_meant and not r.is_doubtful]
        fields = [*symbols, *numeric, *[RECORD_NUMBER] * counted]
        row_numbers = None if chunk.has_long_records else chunk.lines
        locate = partial(files.numbered_place, "line", chunk.lines)
        yield Batch(fields, values, locate, row_numbers, verbatim)


def _chunks(text: Text, columns: list[int]) -> Iterator[Chunk]:
    """Without the rows that belong only to another table, beyond a column with no heading."""
    is_named = [bool(name.strip()) for name in text.header.names[: text.header.width]]
    own = files.run_around(columns or [0], is_named)
    has_neighbour = sum(is_named[own.start : own.stop]) < sum(is_named)
    for chunk in scan(text):
        if len((chunk := chunk.filled_in(own) if has_neighbour else chunk).firsts):
            yield chunk


def _warn_if_header_is_data(table: Table, header: Header) -> None:
    if not set(table.fields) & set(header.names) and any(map(PLAIN.fullmatch, header.cells)):
        table.unit.warn(
            f"{table.location} gives no records: its last line is taken as the header. "
            f"If that is data, add a line above it that names {', '.join(table.fields)}."
        )


def _drop_short_notes(text: Text) -> None:
    """Last lines below a blank one may be too short for rows. The core judges any others."""
    table, data, header = text.table, text.data, text.header
    start = max(header.end, len(data) - _LONGEST_NOTES)
    delimiter, end = header.delimiter.encode(), len(data)
    offset, has_notes = end, False
    for line in reversed(data[start:].split(b"\n")[1:-1]):
        if not line.strip(b" \t" + delimiter):
            end = offset if has_notes else end
        elif line.count(delimiter) + 1 < header.width and _WORDS.fullmatch(line):
            has_notes = True
        else:
            break
        offset -= len(line) + 1
    if end < len(data):
        number = data.count(b"\n", 0, end) + 1
        table.unit.warn(f"{table.location}: line {number} looks like a note, and is left out.")
        text.data = data[:end]


def _is_quoted_number(chunk: Chunk, column: int) -> bool:
    start, end = chunk.edges[chunk.firsts[0] + column :][:2]
    return bool(PLAIN.fullmatch(unquoted(chunk.text[start + 1 : end].decode()) or ""))


class _NumberReader:
    """Reads all of a file's numeric columns in one go, since a wide table may have thousands.

    Text that is no bare number is passed on, for the core to accept (`Infinity`, `12%`) or report.
    """

    def __init__(self, notation: Notation) -> None:
        self._columns = notation.columns
        self._notation = notation
        self._may_doubt_points = notation.may_have_commas and notation.plain_mark == "."
        # The core applies this option. Doing so here too keeps a column with many NA in an array.
        markers = notation.table.options.get("missing", "").casefold().split(",")
        self._missing = {"", *map(str.strip, markers)}

    def read(self, chunk: Chunk) -> list[Array | Coded]:
        if not self._columns:
            return []
        cells = _within_quotes(chunk.cells(*self._columns))
        numbers, others = cells.numbers(self._notation.plain_mark or "")
        is_doubtful = self._may_doubt_points and self._doubtful_points(cells, numbers, others)
        others |= is_doubtful
        shape = len(chunk.firsts), len(self._columns)
        columns: list[Array | Coded] = list(numbers.reshape(shape).T)
        if not others.any():
            return columns
        written = ByteColumn(cells.content, cells.starts[others], cells.ends[others])
        texts, indices = distinct_texts(written)
        plain = None if np.any(is_doubtful) else self._plain(texts)
        values = plain or list(map(self._value, texts))
        is_number = np.fromiter(map(float.__instancecheck__, values), bool, len(values))
        numbers[others] = np.where(is_number, np.array(values, object), 0.0).astype(float)[indices]
        if not is_number.all():
            passed_on = np.full(len(numbers), -1)  # each such cell's place in `values`
            passed_on[others] = np.where(is_number[indices], -1, indices)
            grid = passed_on.reshape(shape)
            for k in np.flatnonzero((grid >= 0).any(axis=0)).tolist():
                columns[k] = _mixed(numbers.reshape(shape)[:, k], grid[:, k], values)
        return columns

    def _doubtful_points(self, cells: ByteColumn, numbers: Array, others: Array) -> Array | bool:
        """The fields such as 1.250, if the file's other columns put their point in doubt."""
        chars = np.frombuffer(cells.content, np.uint8)
        may_group = chars.take(cells.ends - len(".000")) == ord(".")
        if not may_group.any():
            return False
        may_group &= cells.ends - cells.starts > len(".000")
        sizes = abs(np.where(others, 1.0, numbers))
        shows_point = (may_group & ((sizes < 1) | (sizes >= 1000))) | (~may_group & (sizes % 1 > 0))
        self._may_doubt_points = not shows_point.any() and self._notation.doubts_points
        return self._may_doubt_points and may_group

    def _plain(self, texts: list[str]) -> list[Value] | None:
        """The numbers, if every field is one as glpsol writes them."""
        if self._notation.plain_mark != "." or _NOT_PLAIN_NUMBER.search("\0".join(texts)):
            return None
        try:
            numbers = np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            return None
        return (numbers + 0.0).tolist() if np.isfinite(numbers).all() else None

    def _value(self, written: str) -> Value:
        inner = unquoted(written)
        text = written if inner is None else inner
        return math.nan if text.strip().casefold() in self._missing else self._notation.value(text)


def _mixed(numbers: Array, places: Array, values: list[Value]) -> Coded:
    """A column of `numbers`, but of `values` where `places` has a place among those."""
    is_number = places < 0
    count = np.count_nonzero(is_number)
    used, indices = np.unique(places[~is_number], return_inverse=True)
    chosen = np.empty(len(places), np.intp)
    chosen[is_number], chosen[~is_number] = np.arange(count), count + indices
    return Coded([*numbers[is_number].tolist(), *map(values.__getitem__, used.tolist())], chosen)


class _SymbolReader:
    """Reads one column for `field`.

    `is_doubtful` turns true at a field that the core should look at: one with outer spaces and no
    quotes to show that they are meant, or with a character that takes no room.
    """

    def __init__(self, notation: Notation, field: str, column: int) -> None:
        table, title = notation.table, notation.text.header.cells[column]
        self.is_doubtful = False
        self._field = field
        self._column = column
        self._notation = notation
        self._as_text = field in table.text_fields
        # Spaces around the name show that the file pads its fields, and glpsol cannot read it.
        self._padded = title != title.strip()
        self._watches_losses = field in table.keys

    def read(self, chunk: Chunk) -> Array | Coded:
        cells = chunk.cells(self._column)
        if not self._as_text and (whole := _whole_numbers(cells)) is not None:
            return whole
        if not chunk.text.isascii() and any(map(chunk.text.__contains__, _TAKES_NO_ROOM)):
            self.is_doubtful = True
        if (inner := _within_quotes(cells)) is not cells:
            strings, indices = inner.distinct()
            joined = "".join(strings).encode() if isinstance(strings, list) else strings.tobytes()
            if _QUOTE not in joined:
                return Coded(strings, indices)
        strings, indices = cells.distinct()
        if _are_bare_texts(strings):
            return Coded(strings, indices)
        texts = decoded(strings)
        values = list(map(self._symbol, texts))
        if self._watches_losses:
            self._warn_of_loss(chunk, texts, values, indices)
        return Coded(values, indices)

    def _symbol(self, written: str) -> object:
        if (inner := unquoted(written)) is not None:
            return inner
        text = written.strip() if self._padded else written
        if not text.strip():
            return None
        self.is_doubtful |= text != text.strip()
        if self._as_text:
            return text
        if PLAIN.fullmatch(text):
            if ("." in text and self._notation.has_commas) or math.isinf(number := float(text)):
                return text
            return files.exact_number(text) if abs(number) >= _EXACT_BELOW else number + 0.0
        if _DECIMAL_COMMA.fullmatch(text) and self._notation.mark != ".":
            return self._notation.value(text)
        return text

    def _warn_of_loss(
        self, chunk: Chunk, texts: list[str], values: list[Any], indices: Array
    ) -> None:
        for place, (written, number) in enumerate(zip(texts, values, strict=True)):
            if isinstance(number, float | int) and _LEADING_ZERO.match(text := written.strip()):
                shown = number if isinstance(number, int) else f"{number:.17g}"
                line, table = chunk.lines[int((indices == place).argmax())], self._notation.table
                table.unit.warn(
                    f"{table.location}, line {line}: key {text} in field {self._field} is read as "
                    f"the number {shown}, and loses its leading zeros. To keep it as text, "
                    f"quote it or {table.how_to_set(f'text={self._field}')}."
                )
                self._watches_losses = False
                return


def _within_quotes(cells: ByteColumn) -> ByteColumn:
    """The same without double quotes, if every field has them."""
    if cells.content[cells.starts[0]] == _QUOTE:
        chars = np.frombuffer(cells.content, np.uint8)
        if ((chars[cells.starts] == _QUOTE) & (chars[cells.ends - 1] == _QUOTE)).all():
            return ByteColumn(cells.content, cells.starts + 1, cells.ends - 1)
    return cells


def _whole_numbers(cells: ByteColumn) -> Array | None:
    """The values, if every field is a whole number that loses nothing as a double."""
    if not cells.content[cells.starts[0] : cells.ends[0]].isdigit():
        return None
    numbers, others = cells.numbers(mark="")
    for place in others.nonzero()[0][:_MOST_LEFT_OVER].tolist():
        if not (field := cells.content[cells.starts[place] : cells.ends[place]]).isdigit():
            return None
        numbers[place], others[place] = float(field), False
    if others.any() or not ((numbers >= 0) & (numbers < _EXACT_BELOW)).all():
        return None
    digits = _POWERS_OF_TEN.searchsorted(numbers.astype(np.int64), "right") + 1
    return numbers if (digits == cells.ends - cells.starts).all() else None  # no leading zeros


def _are_bare_texts(strings: list[str] | Array) -> bool:
    """Whether each of these fields surely means the text that it spells."""
    if isinstance(strings, list):
        return not _NOT_BARE_TEXT.search("\0".join(["", *strings, ""]))
    rows = strings.view(np.uint8).reshape(len(strings), -1)
    firsts = rows[:, 0]
    lasts = rows[np.arange(len(rows)), np.strings.str_len(strings) - 1]
    if _OPENS_NO_BARE_TEXT.take(firsts).any() or _IS_BLANK.take(lasts).any():
        return False
    if _has_wide_space(strings[_OPENS_WIDE_SPACE.take(firsts) | _CLOSES_WIDE_SPACE.take(lasts)]):
        return False
    if not (may_be_number := _OPENS_NUMBER.take(firsts)).any():
        return True
    rows = rows[may_be_number]
    is_text = ~_IS_IN_NUMBER.take(rows)
    is_text[:, 1:] |= (rows[:, 1:] == ord("-")) & (rows[:, :-1] | 0x20 != ord("e"))  # as in a date
    return bool(is_text.any(axis=1).all())


def _has_wide_space(strings: Array) -> bool:
    """Whether any begins or ends with a space outside ASCII, such as the no-break one."""
    content = strings.tobytes()
    return any(
        (np.strings.startswith(strings, space) | np.strings.endswith(strings, space)).any()
        for space in _WIDE_SPACES
        if space in content
    )
