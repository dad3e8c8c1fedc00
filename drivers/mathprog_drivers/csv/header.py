"""Finds the header and the delimiter: the first line that names the fields the model asks for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

from mathprog_drivers.csv.dialect import next_field, quoted, unquoted
from mathprog_drivers.files import fields_named, header_rows, stacked_names, unnamed_column
from mathprog_io.plugin import Table, TableError

RECORD_NUMBER = "RECNO"

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MOST_TITLE_CELLS = 2000  # in more than two lines, as any further rows of a wide table are costly
_SEPARATOR_LINE = re.compile(rb'(?i)"?sep=([,;\t|: ])"?[,;\t]*\n')
_QUOTE = re.compile("[\"']")
_BLANK_LINE = re.compile(rb'[ \t,;|"]*\n')


@dataclass(frozen=True, eq=False)
class Header:
    """The line of a file that names its columns.

    `cells` are the names as written. `start` and `end` are offsets in the file's text.
    """

    cells: list[str]
    delimiter: str
    start: int
    end: int

    @cached_property
    def names(self) -> list[str]:
        if not _QUOTE.search("".join(self.cells)):
            return self.cells
        return [cell if (name := unquoted(cell)) is None else name for cell in self.cells]

    @cached_property
    def filled(self) -> int:
        return sum(map(bool, map(str.strip, self.names)))

    @cached_property
    def width(self) -> int:
        """The number of columns as far as the last one that has a name."""
        return next((n for n in range(len(self.names), 0, -1) if self.names[n - 1].strip()), 0)

    @property
    def headings(self) -> list[str]:
        """The names as far as the last one, with `(column 1)` for one that is blank."""
        names = enumerate(self.names[: self.width], 1)
        return [name if name.strip() else unnamed_column(number) for number, name in names]


def find_header(table: Table, data: bytes, delimiter: str | None) -> Header:
    """If no line names every field, the likeliest header, for the message about it."""
    start = 0
    if separator := _SEPARATOR_LINE.match(data):
        delimiter, start = delimiter or separator[1].decode(), separator.end()
    wanted = set(table.fields) - {RECORD_NUMBER}

    @cache
    def score(header: Header) -> tuple[int, int]:
        found = len(wanted & fields_named(table, header.headings))
        # As for glpsol, commas decide wherever they give the fields.
        return found, (1 << 30 if wanted and header.delimiter == "," and found else header.filled)

    def best_reading(offset: int) -> Header:
        first = _record(data, offset, delimiter or ",")
        if delimiter or (wanted and is_complete(first)):
            return first
        top, *rest = (_record(data, offset, other) for other in _DELIMITERS[1:])
        others = [top, *(other for other in rest if other.cells != top.cells)]
        # Other things being equal, a comma is likelier than these to be part of a heading.
        return max([*others, first] if first.filled > 1 else [first, *others], key=score)

    def is_complete(header: Header) -> bool:
        return score(header)[0] == len(wanted)

    above: list[Header] = []
    comments: list[int] = []
    lines = _line_starts(data, start)
    for offset in lines:
        if data.startswith(b"#", offset):
            comments.append(offset)
            continue
        header = best_reading(offset)
        if (height := header_rows(table)) > 1:
            return _stacked(data, header, height)
        if is_complete(header):
            # A title may happen to be the one field's name.
            if header.width == 1 and (following := next(lines, None)) is not None:
                below = best_reading(following)
                if below.filled > 1 and is_complete(below):
                    header = below
            _warn_of_skipped_rows(table, data, above, header)
            return header
        above.append(header)
        is_wide = len(above) > 2 and sum(line.filled for line in above[:-1]) > _MOST_TITLE_CELLS
        if len(above) > _MOST_TITLE_LINES or is_wide:
            break
    for offset in reversed(comments):  # "# a,b" is how NumPy writes a header
        header = best_reading(offset + (2 if data.startswith(b"# ", offset) else 1))
        if is_complete(header) and (not above or offset < above[0].start):
            return header
    if not above:
        raise TableError(f"{table.location} is empty: it has no header line")
    # Never the last line: that would make a table with rows look like one without.
    return max(above[:-1] or above, key=lambda header: (score(header)[0], header.width))


def _stacked(data: bytes, top: Header, height: int) -> Header:
    rows = [top]
    while len(rows) < height and rows[-1].end < len(data):
        rows.append(_record(data, rows[-1].end, top.delimiter))
    names = stacked_names([row.names for row in rows])
    return Header(list(map(quoted, names)), top.delimiter, top.start, rows[-1].end)


def _line_starts(data: bytes, start: int) -> Iterator[int]:
    """Of the lines that are not blank."""
    while start < len(data):
        if not _BLANK_LINE.match(data, start):
            yield start
        start = data.index(b"\n", start) + 1


def _record(data: bytes, start: int, delimiter: str) -> Header:
    end = data.index(b"\n", start)
    line = data[start:end].decode()
    if '"' not in line and "'" not in line:
        return Header(line.split(delimiter), delimiter, start, end + 1)
    cells = []
    for match in next_field(delimiter).finditer(data, start):
        cells.append(match[1].decode())
        end = match.end()
        if match[2] == b"\n":
            break
    return Header(cells, delimiter, start, end)


def _warn_of_skipped_rows(table: Table, data: bytes, above: list[Header], header: Header) -> None:
    if any(line.filled >= header.filled for line in above):
        line = data.count(b"\n", 0, header.start) + 1
        table.unit.warn(
            f"{table.location}: line {line} is taken as the header, and the lines above it are "
            "skipped. Begin those with # if they are titles."
        )
