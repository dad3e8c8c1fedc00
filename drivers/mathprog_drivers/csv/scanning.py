"""Cuts the text below the header into records and fields, a chunk at a time, with NumPy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mathprog_drivers.csv.dialect import Text, quoted_fields
from mathprog_drivers.files import Array
from mathprog_io.plugin import ByteColumn, TableError

CHUNK_SIZE = 1 << 20  # bytes; a chunk's arrays then stay in the processor's cache
_PADDING = bytes(72)  # spares `ByteColumn` a copy, as it reads whole words
_COLUMNS_PER_CHUNK = 128  # a wider table has larger chunks, as each column costs a few calls
_LINE_FEED, _QUOTE, _APOSTROPHE, _SPACE, _TAB = b"\n\"' \t"


class Chunk(NamedTuple):
    """Some whole records of a file, and where their fields are.

    `edges[firsts[k] + c]` is the offset of the delimiter or line feed before record k's field c.
    `lines` says on which line of the file each record begins. `width` is the number of fields if
    every line has the same and none is blank, and otherwise 0. `has_long_records` says that some
    field holds a line end.
    """

    text: bytes
    edges: Array
    firsts: Array
    lines: Array | range
    width: int
    has_long_records: bool

    def cells(self, *columns: int) -> ByteColumn:
        """The fields of some columns, record by record."""
        if self.width and len(columns) == 1:
            size, column = len(self.firsts), columns[0]
            starts = self.edges[column :: self.width][:size] + 1
            return ByteColumn(self.text, starts, self.edges[column + 1 :: self.width][:size])
        before = np.add.outer(self.firsts, columns).ravel()
        return ByteColumn(self.text, self.edges.take(before) + 1, self.edges[1:].take(before))

    def texts_in(self, column: int) -> list[str]:
        """The different fields of a column that are not blank."""
        return [text for text in distinct_texts(self.cells(column))[0] if text.strip(' "')]

    def filled_in(self, columns: range) -> "Chunk":
        """The same without the records that have nothing in these columns."""
        length = self.edges[self.firsts + columns.stop] - self.edges[self.firsts + columns.start]
        return self.only(length > len(columns))

    def only(self, kept: Array) -> "Chunk":
        records, lines = kept.nonzero()[0], self.lines
        lines = records + lines.start if isinstance(lines, range) else lines[records]
        return self._replace(firsts=self.firsts[records], lines=lines, width=0)


def distinct_texts(cells: ByteColumn) -> tuple[list[str], Array]:
    """The different fields, and for each record its field's place among them."""
    strings, indices = cells.distinct()
    return decoded(strings), indices


def decoded(strings: list[str] | Array) -> list[str]:
    return (
        strings if isinstance(strings, list) else b"\0".join(strings.tolist()).decode().split("\0")
    )


class _Unclosed(TableError):
    """A quote is not closed within the chunk."""


def scan(text: Text) -> Iterator[Chunk]:
    """Blank records are left out. Every other one has all the named columns."""
    scanner, data, header = _Scanner(text), text.data, text.header
    usual_size = CHUNK_SIZE * max(1, len(header.cells) // _COLUMNS_PER_CHUNK)
    start, size = header.end, usual_size
    line = data.count(b"\n", 0, start) + 1
    while start < len(data):
        end = data.find(b"\n", start + size) + 1 or len(data)
        try:
            chunk, line_count = scanner.chunk(data[start:end], line)
        except _Unclosed as error:
            if end == len(data):
                raise TableError(error.message, None, *error.hints) from None
            size *= 2  # it may close further on
            continue
        if len(chunk.firsts):
            yield chunk
        start, size, line = end, usual_size, line + line_count


def _quotes_hide_nothing(is_quote: Array, edges: Array) -> bool:
    """Whether quotes stand only at both ends of fields, as they do in most quoted files."""
    starts, lasts = edges[:-1] + 1, edges[1:] - 1
    enclosed = is_quote.take(starts) & is_quote.take(lasts) & (starts < lasts)
    return bool(2 * np.count_nonzero(enclosed) == np.count_nonzero(is_quote))


def _outside(edges: Array, limits: Array) -> Array:
    """The edges in none of the spans whose starts and ends alternate in `limits`."""
    return edges.compress(limits.searchsorted(edges, "right") & 1 == 0)


class _Scanner:
    """A cutter of text into records and fields.

    A record has from `fewest` to `most` fields, and any number of empty ones after those.
    """

    def __init__(self, text: Text) -> None:
        self._name = text.table.location
        self._delimiter = text.header.delimiter
        self._separator = ord(self._delimiter)
        self._fewest = text.header.width or 1
        self._most = len(text.header.cells)

    def chunk(self, text: bytes, first_line: int) -> tuple[Chunk, int]:
        # A line feed in front gives the first field an edge like any other's.
        padded = b"".join((b"\n", text, _PADDING))
        chars = np.frombuffer(padded, np.uint8, len(text) + 1)
        is_line_feed = chars == _LINE_FEED
        line_count = int(np.count_nonzero(is_line_feed)) - 1
        edges = (is_line_feed | (chars == self._separator)).nonzero()[0]
        if b'"' in text or b"'" in text:
            edges = self._outside_quotes(padded, chars, edges, first_line)
        breaks = is_line_feed.take(edges).nonzero()[0]
        firsts, counts = breaks[:-1], breaks[1:] - breaks[:-1]
        lines: Array | range = range(first_line, first_line + line_count)
        if has_long_records := len(firsts) < line_count:
            lines = is_line_feed.nonzero()[0].searchsorted(edges[firsts]) + first_line
        width = int(counts[0]) if (counts == counts[0]).all() else 0
        chunk = Chunk(padded, edges, firsts, lines, width, has_long_records)
        leading = chars[1:].take(edges[:-1:width] if width else edges[firsts])
        if ((leading <= _SPACE) | (leading == self._separator)).any():
            is_ink = (chars != _SPACE) & (chars != _TAB) & (chars != self._separator)
            filled = np.logical_or.reduceat(is_ink & ~is_line_feed, edges[firsts])
            if not filled.all():
                chunk, counts = chunk.only(filled), counts[filled]
        self._check_counts(chunk, counts)
        return chunk, line_count

    def _outside_quotes(self, text: bytes, chars: Array, edges: Array, line: int) -> Array:
        """Quotes simply pair up in a well-formed file. Any other needs the full rules."""
        is_quote = chars == _QUOTE
        if b"'" not in text and _quotes_hide_nothing(is_quote, edges):
            return edges
        quotes = is_quote.nonzero()[0]
        if len(quotes) % 2 == 0:
            before, after = chars[quotes[::2] - 1], chars[quotes[1::2] + 1]
            if self._are_boundaries(before) and self._are_boundaries(after):
                outside = _outside(edges, quotes)
                if b"'" not in text or not self._may_open_with_apostrophe(text, chars, outside):
                    return outside
        limits: list[int] = []
        for match in quoted_fields(self._delimiter).finditer(text, 0, len(chars)):
            if match[1]:
                shown = text[match.start() : text.index(b"\n", match.start())].decode()[:40]
                line += text.count(b"\n", 1, match.start())
                raise _Unclosed(
                    f"{self._name}, line {line}: the quote that opens {shown} is not closed at the "
                    "end of a field",
                    None,
                    'Close it, and write a quote inside a quoted field twice: "5"" pipe".',
                )
            limits += match.span()
        return _outside(edges, np.array(limits, np.intp))

    def _are_boundaries(self, chars: Array) -> bool:
        return bool(((chars == self._separator) | (chars == _LINE_FEED) | (chars == _QUOTE)).all())

    def _may_open_with_apostrophe(self, text: bytes, chars: Array, edges: Array) -> bool:
        leading = chars[edges[:-1] + 1]
        return bool((leading == _APOSTROPHE).any() or (b" '" in text and (leading == _SPACE).any()))

    def _check_counts(self, chunk: Chunk, counts: Array) -> None:
        wrong = counts < self._fewest
        if (long := (counts > self._most).nonzero()[0]).size:
            starts = chunk.edges[chunk.firsts[long] + self._most]
            ends = chunk.edges[chunk.firsts[long] + counts[long]]
            for place in (ends - starts > counts[long] - self._most).nonzero()[0]:
                surplus = chunk.text[starts[place] : ends[place]]
                if surplus.strip(b' \t"' + self._delimiter.encode()):
                    wrong[long[place]] = True
                    break
            # Where the last field is often empty, one that is filled in a long record has more
            # likely been pushed there, as by a,1,234, for a,"1,234",
            last = chunk.firsts + np.minimum(counts, self._most)
            is_empty = chunk.edges[last] - chunk.edges[last - 1] == 1
            if (is_empty & (counts == self._most)).any():
                wrong[long] |= ~is_empty[long]
        if wrong.any():
            record = int(wrong.argmax())
            raise self._wrong_count(chunk, record, int(counts[record]))

    def _wrong_count(self, chunk: Chunk, record: int, count: int) -> TableError:
        first = chunk.firsts[record]
        text = chunk.text[chunk.edges[first] + 1 : chunk.edges[first + count]].decode()
        if count > self._most:
            hint = f"A value that holds {self._delimiter!r} needs double quotes around it."
        elif text.startswith("#"):
            hint = "A line that begins with # is a comment only above the header."
        else:
            hint = f"A field with no value still needs its {self._delimiter!r}."
        return TableError(
            f"{self._name}, line {chunk.lines[record]}: {count} field{'s' * (count != 1)} where "
            f"the header has {self._most if count > self._most else self._fewest}: {text[:80]!r}",
            None,
            hint,
        )
