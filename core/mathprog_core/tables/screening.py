"""Screens a table's raw rows: settles whether keys are text, and finds rows that are no records.

Every driver hands over text or numbers, as its source stores them. For a CSV file, which stores
neither, `mathprog_drivers/csv/reading.py` decides. What happens to them afterwards is all here.

Units, totals, notes and a second table share one rule. A row that could not be a record anyway, as
it lacks a key, has one outside its domain or has words for numbers, is left out. One that could be
is read. Either way the user is told, as also of keys that may not be as meant.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress, filterfalse, islice

import numpy as np

from mathprog_core.parsing.lexer import INVISIBLE
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, plain_text
from mathprog_core.tables.columns import INFINITY, NO_VALUE, NotANumber, respelt
from mathprog_core.tables.gathering import RawTable

# No leading zeros and no more digits than a double keeps: 007 and long ids are text on purpose.
_NUMERIC_TEXT = re.compile(r"\s*-?(?:0|[1-9]\d{0,14})(?:\.\d+)?\s*", re.ASCII)
_PADDED = re.compile(r"\A\s|\s\Z")
_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))
_TOTAL_WORD = (
    r"(?:grand |sub-? ?)?(?:totals?|totale|totaal|totalt)|sum|summe|summa|suma|gesamt|insgesamt"
    r"|\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1"
)
_TOTAL = re.compile(rf"\s*(?:{_TOTAL_WORD})\b|.* total\s*\Z", re.IGNORECASE)
_ONLY_TOTAL = re.compile(rf"\s*(?:{_TOTAL_WORD})[\s:]*", re.IGNORECASE)
_LABELLED_NOTE = re.compile(r"\s*(?:sources?|notes?|nb|quelle)\s*:\s", re.IGNORECASE)
_NOTE = re.compile(rf"{_LABELLED_NOTE.pattern}|\s*(?:[*#\u2020\xa9]+|\(?\d\))\s+\w", re.IGNORECASE)
_SENTENCE = re.compile(r"(?:\S+\s+){3}\S|.*: ")
_UNIT_LABEL = re.compile(r"\s*(?:-*|units?:?|\(.*\)|\[.*\])\s*", re.IGNORECASE)
_HEADING = re.compile(
    r"\s*(?!(?:tb[acd]|n\.?/?a\.?|none|null|nil|unknown|missing|x)\s*\Z)[^\W\d]", re.I
)
_ROUNDING = 0.02  # a sheet saved as CSV has its amounts as they were shown
_MOST_LOOKED_AT = 200  # rows of one kind


def heading_symbol(heading: str) -> Symbol:
    """The member that a column's heading stands for. Headings are text, so 2030 is a number."""
    return float(heading) if _NUMERIC_TEXT.fullmatch(heading) else heading.strip()


def exact_text(symbol: Symbol) -> str:
    """A symbol as text, in which a whole number such as an id keeps all its digits."""
    text = plain_text(symbol)
    if isinstance(symbol, float) and symbol.is_integer() and abs(symbol) < INFINITY:
        # 1e+30 stays, as the double's own digits are not those that anyone wrote.
        return text if abs(symbol) > 1e22 and float(text) == symbol else str(int(symbol))
    return text


def apply_text_options(table: RawTable) -> None:
    options = table.reading
    for field, row in table.long_numbers.items():
        _warn_of_long_number(table, field, row)
    for field, codes in table.codes.items():
        if options.respell:
            codes = table.codes[field] = respelt(codes, table.symbols, options.respell)
        if field in options.text_fields:
            table.codes[field] = respelt(codes, table.symbols, exact_text)
        elif options.numeric_text == "number" and field in table.keys:
            table.codes[field] = respelt(codes, table.symbols, _as_number)
        if options.members and field in table.keys and field not in options.text_fields:
            _match_members(table, field)


def _warn_of_long_number(table: RawTable, field: str, row: int) -> None:
    place, found, options = table.places.locate(row), table.symbol(field, row), table.reading
    if isinstance(found, float):
        table.warn(
            f"{place}: {found:.0f} in field {field} is stored as a floating-point number, and so "
            "may have lost its last digits. If it is an id, store it as an integer or as text."
        )
    elif field not in options.text_fields:
        how = options.how_to_set(f"text={field}") if options.how_to_set else "give it as text"
        table.warn(
            f"{place}: {found} in field {field} has more digits than a number holds, and is read "
            f"as the text '{found}'. To have the whole field as text, {how}."
        )


def _match_members(table: RawTable, field: str) -> None:
    """A key that its domain lacks is the member that it spells but for padding, accents or type."""
    codes, symbols, options = table.codes[field], table.symbols, table.reading
    if codes.max(initial=0) < FIRST_INTERNED or not options.members:
        return
    texts = _texts(symbols.distinct(codes[codes != NO_VALUE])[0])
    odd = {*filterfalse(str.isascii, texts), *filter(_PADDED.search, texts)}
    if options.numeric_text != "symbol":
        odd.update(filter(_NUMERIC_TEXT.fullmatch, texts))
    if not odd or (members := options.members(field)) is None:
        return

    def inside(some: Sequence[Symbol]) -> list[bool]:
        return list(np.isin(symbols.encode(some), members))

    strays = sorted(odd.difference(compress([*odd], inside([*odd]))))
    spellings: list[Callable[[str], Symbol]] = [_as_number] * (options.numeric_text != "symbol")
    spellings += [partial(unicodedata.normalize, "NFD"), partial(unicodedata.normalize, "NFC"), str]
    meant: dict[Symbol, Symbol] = {}
    for spelt in spellings:  # the last that fits counts
        candidates = list(map(spelt, map(str.strip, strays)))
        meant.update(compress(zip(strays, candidates, strict=True), inside(candidates)))
    if padded := [text for text in filter(_PADDED.search, strays) if text in meant]:
        row, text = _first(table, field, padded)
        table.warn(
            f"{table.places.locate(row)}: key {text!r} in field {field} is read without its "
            "outer spaces, as its set has it."
        )
    if meant:
        table.codes[field] = respelt(codes, symbols, lambda symbol: meant.get(symbol, symbol))


def warn_of_doubtful_keys(table: RawTable) -> None:
    """Of a key with outer spaces, two that look alike, and numbers that are stored as text."""
    for field in table.keys:
        codes, options = table.codes[field], table.reading
        if field in table.verbatim or field in options.text_fields:
            continue
        if codes.max(initial=0) < FIRST_INTERNED:
            continue
        members = table.symbols.distinct(codes[table.records & (codes != NO_VALUE)])[0]
        texts = _texts(members)
        if list(map(str.strip, texts)) != texts:
            row, text = _first(table, field, [text for text in texts if text != text.strip()])
            table.warn(
                f"{table.places.locate(row)}: key {text!r} in field {field} keeps its outer "
                f"spaces, and so is not {text.strip()!r}. Remove them if they are not meant."
            )
        _warn_of_lookalikes(table, field, texts)
        # Among other words, text such as '7' is a name like the rest.
        has_numbers = len(texts) < len(members)
        if options.numeric_text or not (has_numbers or all(map(_NUMERIC_TEXT.fullmatch, texts))):
            continue
        if numeric := list(filter(_NUMERIC_TEXT.fullmatch, texts)):
            row, text = _first(table, field, numeric)
            remedy = "If numbers are meant, give them as numbers."
            if options.how_to_set:
                choice = options.how_to_set("numeric_text=number", "numeric_text=symbol")
                remedy = f"To settle it, {choice}."
            table.warn(
                f"{table.places.source}: key {text!r} in field {field}, "
                f"{table.places.within(row)}, is stored as text. To the model it is text and not "
                f"the number {text.strip()}. {remedy}"
            )


def _warn_of_lookalikes(table: RawTable, field: str, texts: list[str]) -> None:
    """An accent may be part of its letter or follow it, and some characters have no width."""
    seen = set(texts)
    for text in filterfalse(str.isascii, texts):
        plain = unicodedata.normalize("NFC", text).translate(_WITHOUT_INVISIBLE)
        if plain != text and plain in seen:
            row, _ = _first(table, field, [text])
            table.warn(
                f"{table.places.locate(row)}: key {text!a} in field {field} looks like {plain!a}, "
                "but is another member. If they are one, spell them alike."
            )
            return


def _texts(symbols: Sequence[Symbol | None]) -> list[str]:
    return list(filter(str.__instancecheck__, symbols))  # type: ignore[arg-type]


def _first(table: RawTable, field: str, texts: list[str]) -> tuple[int, str]:
    row = int(np.isin(table.codes[field], table.symbols.encode_texts(texts)).argmax())
    return row, str(table.symbol(field, row))


def _as_number(symbol: Symbol) -> Symbol:
    return float(symbol) if isinstance(symbol, str) and _NUMERIC_TEXT.fullmatch(symbol) else symbol


def names_a_total(text: str) -> bool:
    return _ONLY_TOTAL.fullmatch(text) is not None


def leave_out_padding(table: RawTable, fields: Sequence[str]) -> None:
    """Leave out the cells with the value `padding` that are outside the domain or repeat a key.

    `fields` hold the values.
    """
    records, options = table.records, table.reading
    cells = np.array([table.numbers[field] for field in fields])  # by field, then row
    is_padding = (cells == options.padding) & records
    if not (is_padding.any() and table.keys and options.members):
        return
    misfits = np.zeros_like(is_padding)
    keys = {key: table.codes[key] for key in table.keys}
    if wide := options.wide:
        keys[wide.key] = table.symbols.encode([wide.members[f] for f in fields])[:, np.newaxis]
    for key, codes in keys.items():
        if (domain := options.members(key)) is not None:
            misfits |= is_padding & ~np.isin(codes, domain)
    # Of the rows with one key, one that has any other value stays; or else the first.
    is_spare = (is_padding | np.isnan(cells)).all(axis=0) & is_padding.any(axis=0)
    rows = np.concatenate([(records & ~is_spare).nonzero()[0], is_spare.nonzero()[0]])
    index = TupleIndex([table.codes[key][rows] for key in table.keys])
    repeated = rows[(index.first_rows[index.ids] != np.arange(len(rows))) & is_spare[rows]]
    records[repeated], misfits[:, repeated] = False, is_padding[:, repeated]
    if misfits.any():
        for field, column in zip(fields, misfits, strict=True):
            table.numbers[field][column] = np.nan
        table.warn(
            f"{table.places.locate(int(misfits.any(axis=0).argmax()))}: the default "
            f"{plain_text(options.padding or 0.0)} is given for a key that is repeated or outside "
            f"its domain. As in otoole, such values are left out ({misfits.sum():,} in all)."
        )


class RecordSearch:
    """Finds the rows that are `records`, by a look at the first, the last and those near gaps."""

    def __init__(self, table: RawTable) -> None:
        self._table, self.records = table, table.records.copy()
        # Where most rows have a blank one above, that is only spacing.
        is_spaced = len(table.gaps) > max(2, len(table) // 2)
        self._gaps = {} if is_spaced else dict(islice(table.gaps.items(), _MOST_LOOKED_AT))
        self._has_values = len(table.codes | table.numbers) > len(table.keys)
        if len(table) > 1:
            self._units()
            end = self._second_table()
            end = self._notes(end)
            self._totals(end)
            self._second_block(end)

    def _units(self) -> None:
        """A first row such as `,MW,EUR/t`."""
        table = self._table
        keys = table.at(table.keys, 0)
        is_label = keys and all(_UNIT_LABEL.fullmatch(plain_text(key or "")) for key in keys)
        words = [cells[0] for cells in table.unreadable.values() if 0 in cells]
        has_number = any(not math.isnan(column[0]) for column in table.numbers.values())
        has_unit = any(isinstance(word.value, str) and not word.address for word in words)
        if is_label and 0 not in keys and has_unit and not has_number:
            self._leave_out(0, 1, "a row of units")

    def _second_table(self) -> int:
        """Below a blank row, a header and perhaps its title. Returns where the first table ends."""
        for row in self._gaps:
            has_title = self._lone_text(row) is not None and row + 1 < len(self._table)
            if self._is_header(row) or (has_title and self._is_header(row + 1)):
                self._leave_out(row, len(self._table), "the start of another table")
                return row
        return len(self._table)

    def _second_block(self, end: int) -> None:
        """Without a header, a title or several blank rows are all that show another table."""
        for row, blanks in self._gaps.items():
            is_title = self._has_values and self._lone_text(row) is not None and row + 1 < end
            is_apart = blanks > 1 and len(self._gaps) == 1
            if row < end and self.records[row] and (is_title or is_apart):
                self._table.warn(
                    f"{self._place(row)} looks like the start of another table, but is read as "
                    "more records. If it is one, move it; if not, remove the blank rows above it."
                )
                return

    def _notes(self, end: int) -> int:
        """Last rows with nothing but one text. Returns the first of them, or `end`."""
        first = end
        for row in range(end - 1, max(0, end - _MOST_LOOKED_AT), -1):
            text = self._lone_text(row)
            if text is None and next(self._filled(row), None) is not None:
                # A comma cuts a line such as "Source: survey, 2030" into a key and a value.
                texts = _texts(self._table.at(self._table.codes, row))
                text = next(filter(_LABELLED_NOTE.match, texts), None)
                if text is None:
                    break
            if text and _TOTAL.match(text):
                break
            # In a plain list every row is one text, so its words must show that it is a note.
            stands_out = self._has_values or self._lacks_key(row) or _SENTENCE.match(text or "")
            if _NOTE.match(text or "") or (row in self._gaps and stands_out):
                first = row
        if first < end and all(map(self._is_no_record, range(first, end))):
            self._leave_out(first, end, "a note")
        elif first < end:
            self._doubt(first, "a note")
        return first

    def _totals(self, end: int) -> None:
        table = self._table
        if any(table.codes[field].min() == NO_VALUE for field in table.keys):
            self._totals_without_keys(end)
        ends = [*range(end - 1, max(0, end - 4), -1), 0, *(row - 1 for row in self._gaps)]
        for row in ends:
            if row < end > 1 and self.records[row] and self._is_total(row, end):
                if self._is_no_record(row) and not self._lacks_key(row):
                    self._leave_out(row, row + 1, "a total")
                else:
                    self._doubt(row, "a total")
                return

    def _totals_without_keys(self, end: int) -> None:
        """As in `North Total,,12`. A label that whole records have too is a member like others."""
        table = self._table
        lacks_key = np.any([table.codes[field] == NO_VALUE for field in table.keys], axis=0)
        members = {
            f: set(np.unique(codes[~lacks_key]).tolist()) for f, codes in table.codes.items()
        }
        for row in np.flatnonzero(lacks_key[:end] & self.records[:end]).tolist():
            strays = (f for f, codes in table.codes.items() if codes[row] not in members[f])
            if not any(map(_TOTAL.match, _texts(table.at(strays, row)))):
                return  # an error in any case
            self._leave_out(row, row + 1, "a total")

    def _is_total(self, row: int, end: int) -> bool:
        labels = list(filter(_TOTAL.match, _texts(self._table.at(self._table.codes, row))))
        if not labels:
            return False
        columns = [c for c in self._table.numbers.values() if not math.isnan(c[row])]
        if not columns:
            return row == end - 1 and any(map(names_a_total, labels))
        summed = slice(0, row) if row else slice(1, end)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = [float(np.nansum(column[summed][self.records[summed]])) for column in columns]
        return any(
            total and math.isclose(column[row] * times, total, rel_tol=_ROUNDING)
            for column, total in zip(columns, sums, strict=True)
            for times in (1, 2)  # twice, where the rows above include subtotals
        )

    def _is_header(self, row: int) -> bool:
        table = self._table
        keys = table.at(table.keys, row)
        if keys and [str(key).casefold() for key in keys] == list(map(str.casefold, table.keys)):
            return True
        if any(not math.isnan(column[row]) for column in table.numbers.values()):
            return False
        words = [cells[row] for cells in table.unreadable.values() if row in cells]
        # In a wide table, a column of text has words in every row.
        return len(words) == len(table.numbers) > 0 and all(
            isinstance(word, NotANumber) and _HEADING.match(word.value) for word in words
        )

    def _filled(self, row: int) -> Iterator[object]:
        table = self._table
        yield from (s for field in table.codes if (s := table.symbol(field, row)) not in (None, ""))
        yield from (column[row] for column in table.numbers.values() if not np.isnan(column[row]))
        yield from (cells[row] for cells in table.unreadable.values() if row in cells)

    def _lone_text(self, row: int) -> str | None:
        cells = list(islice(self._filled(row), 2))
        lone = cells[0] if len(cells) == 1 else None
        text = lone.value if isinstance(lone, NotANumber) else lone
        return text if isinstance(text, str) else None

    def _lacks_key(self, row: int) -> bool:
        return None in self._table.at(self._table.keys, row)

    def _is_no_record(self, row: int) -> bool:
        """Whether a key is blank, or known to be outside its domain."""
        codes, members_of = self._table.codes, self._table.reading.members
        return self._lacks_key(row) or any(
            members_of and (members := members_of(f)) is not None and codes[f][row] not in members
            for f in self._table.keys
        )

    def _place(self, row: int) -> str:
        return f"{self._table.places.source}: {self._table.places.within(row)}"

    def _leave_out(self, start: int, stop: int, kind: str) -> None:
        self.records[start:stop] = False
        rest = ", with all below it" if stop > start + 1 else ""
        self._table.warn(f"{self._place(start)} looks like {kind}, and is left out{rest}.")

    def _doubt(self, row: int, kind: str) -> None:
        self._table.warn(
            f"{self._place(row)} looks like {kind} but is read as a record. "
            f"If it is {kind}, take it out of the table."
        )
