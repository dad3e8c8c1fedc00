"""Lays out the body of a data block as records, whatever mix of slices and tables it holds.

    param cost := [*,*,road] :  Paris  Nice :=
                       Lyon     4      7
                       Lille    2      . ;

becomes the records (Lyon,Paris,road) 4, (Lyon,Nice,road) 7 and (Lille,Paris,road) 2.

Delimiters cut a body into runs of values. In a run, the token that holds one component of the
record in row r and column c is at `offset + r * row_step + c * column_step`. Above:

    component    offset    row_step    column_step
    first        Lyon      3           0
    second       Paris     0           1
    third        road      0           0
    the value    4         3           1

So all the runs of a block are read together, with three numbers for each run and component.
The patterns in this module are over the letters that `tokens` gives to the kinds of token.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from mathprog_core.data.faults import Fault, Incomplete, Unexpected
from mathprog_core.data.given import Origin, place_text
from mathprog_core.data.tokens import BATCH_SIZE, LOWER_CASE, Kind, TokenFinder, batches
from mathprog_core.errors import counted
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows, run_offsets, unroll
from mathprog_core.store.symbols import Symbols

_LONGEST_EXTENT = 255

# A pattern opens with `v*+` where it can, since a run of one letter is matched much faster.
_VALUES = b"v*+[vV]*"  # a b, c
_SLICE_COMPONENTS = b"[vs][VS]*+"  # a,*,b
_TABLE_LABELS = b"(?:[hH]|[tT]tth?)v*+"  # `: a b`, `(tr) a b` or `(tr) : a b`
_TABLE_BEFORE_COMMA = b"[hHt]v*+av*+(?=V)"  # `: a b := x 1 2`, if a comma and a value follow
# The kinds of token around a slice: `[a,*]` in a parameter, and `(a,*)` in a set.
_SLICE_OPEN, _SLICE_CLOSE = (Kind.SLICE_OPEN, Kind.TUPLE_OPEN), (Kind.SLICE_CLOSE, Kind.TUPLE_CLOSE)


class DataRecords(NamedTuple):
    """The records of a block, with a column of codes for each subscript or component.

    A record is written in `extents` tokens, of which `lasts` is the place of the last. For a
    parameter, that one is the value. `lasts` ascends.
    """

    columns: list[Codes]
    lasts: Rows | range
    extents: Array

    def places(self) -> Rows:
        """`lasts` as an array."""
        if isinstance(self.lasts, range):
            return np.arange(self.lasts.start, self.lasts.stop, self.lasts.step, dtype=np.int32)
        return self.lasts

    def last_codes(self, codes: Codes, part: slice = slice(None)) -> Codes:
        lasts = self.lasts[part]
        if isinstance(lasts, range):
            return codes[lasts.start : lasts.stop : lasts.step]
        return codes.take(lasts)

    def where(self, is_kept: Mask) -> "DataRecords":
        if is_kept.all():
            return self
        columns = [column[is_kept] for column in self.columns]
        return DataRecords(columns, self.places()[is_kept], self.extents[is_kept])


class RecordOrigin(NamedTuple):
    """Where the records of one block stand in the text.

    `heading` is the token that names the object, and stands for a record that it lacks. An indexed
    set may begin with `earlier_count` records of other files.
    """

    places: TokenFinder
    heading: int
    lasts: Rows | range
    extents: Array
    earlier: Origin | None = None
    earlier_count: int = 0

    def locate(self, record: int) -> Span | str:
        if self.earlier and record < self.earlier_count:
            return self.earlier.locate(record)
        return self.places.span(*self.tokens_of(record - self.earlier_count))

    def tokens_of(self, record: int) -> tuple[int, int]:
        """The first and the last."""
        if not 0 <= record < len(self.lasts):
            return self.heading, self.heading
        last = int(self.lasts[record])
        return last - int(self.extents[record]) + 1, last


def origin_name(origin: Origin) -> str:
    """The file or table. Finding a block's line would take another scan of its text."""
    if not isinstance(origin, RecordOrigin):
        return place_text(origin.locate(-1))
    return origin_name(origin.earlier) if origin.earlier else origin.places.source.name


class Body(NamedTuple):
    """The tokens from `start` up to the semicolon at `stop`. Earlier ones end a set's member.

    They describe a set of dimension `dimen`, or a parameter with as many subscripts.
    """

    name: str
    dimen: int
    is_set: bool
    kinds: bytearray
    codes: Codes
    start: int
    stop: int

    def records(self, symbols: Symbols) -> DataRecords:
        kinds, start, stop = self.kinds, self.start, self.stop
        first = start + (kinds[start] | LOWER_CASE == Kind.ASSIGN)
        if first_delimiter(kinds, first) == stop and kinds[stop] | LOWER_CASE == Kind.SEMICOLON:
            width = self.dimen + (not self.is_set)
            return self._replace(start=first).plain_rows(width, self.layout(self.dimen))
        _check_grammar(self)
        parts = (_Runs(batch).records(symbols) for batch in _batches(self))
        return _concatenated(chain.from_iterable(parts), self.dimen, stop - start)

    def scattered_records(self, starts: Rows, stops: Rows, symbols: Symbols) -> DataRecords:
        """The records of many bodies. A batch of them is read as one, with semicolons inside.

        `set S[1] := a b; set S[2] := c;` is read as the one body `:= a b; := c;`.
        """

        def read(firsts: Rows, counts: Rows) -> DataRecords:
            places = unroll(firsts, counts)[1].astype(np.int32)
            kinds = bytearray(np.frombuffer(self.kinds, np.uint8)[places].data)
            body = self._replace(
                kinds=kinds, codes=self.codes[places], start=0, stop=len(kinds) - 1
            )
            try:
                records = body.records(symbols)
            except Fault as fault:
                fault.first, fault.last = int(places[fault.first]), int(places[fault.last])
                raise
            return records._replace(lasts=places[records.places()])

        sizes = stops + 1 - starts
        cuts = np.diff(sizes.cumsum() // BATCH_SIZE).nonzero()[0] + 1
        parts = map(read, np.split(starts, cuts), np.split(sizes, cuts))
        return _concatenated(parts, self.dimen, int(sizes.sum()))

    def plain_rows(self, width: int, layout: str) -> DataRecords:
        """A body of values alone, in rows of `width` that begin with the subscripts.

        In `param cost := Lyon Paris 4  Lyon Nice 7;` each column is every third token.
        """
        codes, start, stop = self.codes, self.start, self.stop
        if (stop - start) % width:
            raise Incomplete(start, stop - 1, width, self.name, layout)
        columns = [codes[start + place : stop : width].copy() for place in range(self.dimen)]
        return leading(columns, start, stop, width, width)

    def layout(self, stars: int) -> str:
        if self.is_set:
            return counted(stars, "component")
        return f"{counted(stars, 'subscript')} and a value"


def _concatenated(parts: Iterable[DataRecords], dimen: int, most: int) -> DataRecords:
    """Each part can go as soon as it is added. Room that is never written to takes no memory."""
    wholes = [np.empty(most, dtype) for dtype in [np.int32] * (dimen + 1) + [np.uint8]]
    count = 0
    for part in parts:
        for whole, array in zip(wholes, [*part.columns, part.places(), part.extents], strict=True):
            whole[count : count + len(array)] = array
        count += len(part.lasts)
    for whole in wholes:
        whole.resize(count, refcheck=False)
    *columns, lasts, extents = wholes
    return DataRecords(columns, lasts, extents)


def first_delimiter(kinds: bytearray, start: int) -> int:
    return _end_of(_VALUES, kinds, start, len(kinds))


def leading(columns: list[Codes], start: int, stop: int, width: int, extent: int) -> DataRecords:
    """Records that are the first `extent` tokens of each row of `width`."""
    lasts = range(start + extent - 1, stop, width)
    same = bytes([min(extent, _LONGEST_EXTENT)])
    return DataRecords(columns, lasts, np.ndarray(len(lasts), np.uint8, same, strides=(0,)))


def _end_of(pattern: bytes, kinds: bytearray, start: int, stop: int) -> int:
    match = re.compile(pattern).match(kinds, start, stop)
    return match.end() if match else start


def _either_case(*kinds: int) -> bytes:
    """The letters of these kinds of token, after a comma or not."""
    return bytes(kinds) + bytes(kinds).upper()


@cache
def _grammar(is_set: bool) -> bytes:
    """The pattern of a body: values, among which stand slices and the headings of tables."""
    opening = _either_case(_SLICE_OPEN[is_set])
    slice_ = b"[%b]%b%c" % (opening, _SLICE_COMPONENTS, _SLICE_CLOSE[is_set])
    heading = b"%b%c" % (_TABLE_LABELS, Kind.ASSIGN)
    values = b"v*+[%b]*+" % _either_case(Kind.VALUE, Kind.ASSIGN, Kind.SEMICOLON)
    return b"%b(?:(?:%b|%b)%b)*+" % (values, slice_, heading, values)


def _check_grammar(body: Body) -> None:
    kinds, start, stop = body.kinds, body.start, body.stop
    at = _end_of(_grammar(body.is_set), kinds, start, stop + 1)
    if at > stop:
        return
    kind = kinds[at] | LOWER_CASE
    opening, closing = "()" if body.is_set else "[]"
    if kind == _SLICE_OPEN[body.is_set]:
        inside = _end_of(_SLICE_COMPONENTS, kinds, at + 1, stop)
        wanted = f"',' or '{closing}'" if inside > at + 1 else "a number, a symbol or '*'"
        raise Unexpected(inside, f"{wanted} in this slice")
    if kind in (Kind.COLON, Kind.TRANSPOSE):
        after = _end_of(_TABLE_LABELS, kinds, at, stop)
        raise Unexpected(after, "a column label or ':=' in the heading of this table")
    hint = ""
    if kind in (Kind.TUPLE_OPEN, Kind.SLICE_OPEN, Kind.STAR):
        noun = "set" if body.is_set else "parameter"
        hint = f"A slice of a {noun} is written as in {opening}a,*{closing}."
    raise Unexpected(at, f"data for {body.name} or ';'", hint)


def _batches(body: Body) -> Iterator[Body]:
    """Parts of a modest size, cut before a slice or a semicolon, where nothing carries over."""
    kinds, start, stop = body.kinds, body.start, body.stop
    up_to_cut = b"v*+[^%b]*" % _either_case(_SLICE_OPEN[body.is_set], Kind.SEMICOLON)
    while stop - start > (size := 2 * BATCH_SIZE):
        cut = _end_of(up_to_cut, kinds, start + size, stop)
        yield body._replace(start=start, stop=cut)
        start = cut
    yield body._replace(start=start)


class _Runs:
    """A body cut into runs, each of which is the values that follow one delimiter.

    Every array has an element for each run.
    """

    def __init__(self, body: Body) -> None:
        self.body, self.name = body, body.name
        self.letters = np.frombuffer(body.kinds, np.uint8)
        self.starts, self.lengths, delimiters = self._cut()
        is_heading = (delimiters == Kind.COLON) | (delimiters == Kind.TRANSPOSE)
        self.is_table = delimiters == Kind.ASSIGN
        self.is_table[1:] &= is_heading[:-1]
        self.is_slice = delimiters == _SLICE_OPEN[body.is_set]
        self.is_data = ~(is_heading | self.is_slice)
        self._check_slices()
        # The run that holds the slice in force; after a semicolon, that is all stars.
        everyone = np.arange(len(delimiters))
        self.slices = np.maximum.accumulate(
            everyone * (self.is_slice | (delimiters == Kind.SEMICOLON))
        )
        self.is_transposed = (
            np.maximum.accumulate(everyone * (delimiters == Kind.TRANSPOSE)) > self.slices
        )

    def _cut(self) -> tuple[Rows, Rows, Array]:
        kinds, start, stop = self.body.kinds, self.body.start, self.body.stop
        letters = self.letters[start:stop] | LOWER_CASE
        places = ((letters != Kind.VALUE) & (letters != Kind.STAR)).nonzero()[0]
        bounds = np.concatenate(([start - 1], places + start, [stop]))
        starts, ends = bounds[:-1] + 1, bounds[1:]
        delimiters = self.letters[bounds[:-1]] | LOWER_CASE
        delimiters[0] = Kind.SEMICOLON
        if kinds.find(b"V", start, stop) >= 0 and (delimiters[1:] == Kind.ASSIGN).any():
            # A comma ends a table, and plain records may follow.
            tables = re.compile(_TABLE_BEFORE_COMMA).finditer(kinds, start, stop)
            if commas := [table.end() for table in tables]:
                runs = starts.searchsorted(commas, "right")
                starts, ends = np.insert(starts, runs, commas), np.insert(ends, runs - 1, commas)
                delimiters = np.insert(delimiters, runs, Kind.ASSIGN)
        return starts, ends - starts, delimiters

    def _check_slices(self) -> None:
        name, dimen, is_set = self.name, self.body.dimen, self.body.is_set
        is_wrong = self.is_slice & (self.lengths != dimen)
        if is_wrong.any():
            run = is_wrong.argmax()
            has = f"has dimension {dimen}" if is_set else f"takes {counted(dimen, 'subscript')}"
            raise Fault(
                self.starts[run] - 1,
                f"{name} {has}, but this slice has {counted(self.lengths[run], 'component')}",
                last=self.starts[run] + self.lengths[run],
            )

    def records(self, symbols: Symbols) -> Iterator[DataRecords]:
        body, codes = self.body, self.body.codes
        runs = self.is_data.nonzero()[0]  # from here on, an element for each run of data
        starts, lengths, is_table = self.starts[runs], self.lengths[runs], self.is_table[runs]
        slices = self.slices[runs]
        slice_starts, is_whole = self.starts[slices], ~self.is_slice[slices]
        places = slice_starts + np.arange(body.dimen)[:, None]  # a row for each component
        is_star = is_whole | (self.letters.take(places, mode="clip") | LOWER_CASE == Kind.STAR)
        stars = is_star.sum(axis=0)
        columns = np.where(is_table, self.lengths[runs - 1], 1)
        widths = np.where(is_table, columns + 1, stars + (not body.is_set))
        rows = lengths // np.maximum(widths, 1)
        self._check_counts(runs, stars, widths, lengths != rows * widths)
        # A set's slice without stars is itself a record, which ends just before the next run.
        is_tuple = (widths == 0) & (runs == slices + 1)

        ranks = is_star.cumsum(axis=0) - is_star  # stars to the left of this component
        is_column_label = is_star & is_table & ((ranks == 0) == self.is_transposed[runs])
        offsets = np.where(is_star, starts + ranks * ~is_table, places)
        offsets = np.where(is_column_label, self.starts[runs - 1], offsets)
        row_steps = widths * (is_star & ~is_column_label)
        components = list(zip(offsets, row_steps, is_column_label, strict=True))
        last = (starts + np.where(is_table, 1, widths - 1), widths, is_table)
        extents = np.where(is_table, 1, np.where(is_tuple, body.dimen + 2, widths))
        extents = np.minimum(extents, _LONGEST_EXTENT).astype(np.uint8)
        for grid in _grids(rows + is_tuple, columns):
            found = [codes.take(grid.places(*component)) for component in components]
            records = DataRecords(found, grid.places(*last), extents.take(grid.runs))
            if is_table.any():
                is_cell = is_table.take(grid.runs)
                records = records.where(self._is_present(records.places(), is_cell, symbols))
            yield records

    def _check_counts(self, runs: Rows, stars: Rows, widths: Rows, is_uneven: Mask) -> None:
        is_misplaced = self.is_table[runs] & (stars != 2)
        is_wrong = is_misplaced | is_uneven
        if not is_wrong.any():
            return
        wrong = is_wrong.argmax()
        run, name = runs[wrong], self.name
        start, last = self.starts[run], self.starts[run] + self.lengths[run] - 1
        if is_misplaced[wrong]:
            giver = "the slice in force" if self.is_slice[self.slices[run]] else name
            hint = "Put a slice with two stars before it, or write plain records."
            message = f"a table gives 2 components, but {giver} needs {stars[wrong] or 'none'}"
            raise Fault(self.starts[run - 1] - 1, message, hint if self.body.dimen > 1 else "")
        if not widths[wrong]:
            hint = "After a tuple in parentheses, each further one needs them too."
            raise Unexpected(start, "a tuple in parentheses", hint)
        layout = self.body.layout(stars[wrong])
        if self.is_table[run]:
            layout = f"a row label and {counted(widths[wrong] - 1, 'cell')}"
            layout += "" if self.body.is_set else "; write . in an empty cell"
        raise Incomplete(start, last, widths[wrong], name, layout)

    def _is_present(self, lasts: Rows, is_cell: Mask, symbols: Symbols) -> Mask:
        cells = self.body.codes.take(lasts)
        is_present: Mask = ~is_cell | (cells != symbols.code("-" if self.body.is_set else "."))
        if self.body.is_set:
            is_wrong = is_cell & is_present & (cells != symbols.code("+"))
            if is_wrong.any():
                raise Unexpected(lasts[is_wrong.argmax()], f"+ or - in the table of {self.name}")
        return is_present


class _Grid(NamedTuple):
    """The run, the row and the column of some records."""

    runs: Rows
    rows: Rows
    columns: Rows

    def places(self, offsets: Rows, row_steps: Rows, column_steps: Mask) -> Rows:
        places: Rows = offsets.take(self.runs)
        if np.count_nonzero(row_steps):
            places += self.rows * row_steps.take(self.runs)
        if np.count_nonzero(column_steps):
            places += self.columns * column_steps.take(self.runs)
        return places


def _grids(rows: Rows, columns: Rows) -> Iterator[_Grid]:
    """The records of runs with these numbers of rows and columns, in reading order."""
    offsets = run_offsets(rows * columns)
    for part in batches(0, int(offsets[-1])):
        bounds = np.minimum(np.maximum(offsets, part.start), part.stop)
        runs, ranks = unroll(bounds[:-1] - offsets[:-1], bounds[1:] - bounds[:-1])
        if (columns > 1).any():
            widths = columns.take(runs)
            whole_rows = (ranks / widths).astype(np.intp)  # exact, and faster than divmod
            yield _Grid(runs, whole_rows, ranks - whole_rows * widths)
        else:
            yield _Grid(runs, ranks, np.zeros(1, np.intp))
