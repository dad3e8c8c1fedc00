"""Settles whether a key is text or a number, and tells the user of keys that may not be as meant.

Every driver hands over text or numbers, as its source stores them. For a CSV file, which stores
neither, `mathprog_drivers/csv/reading.py` decides. What happens to them afterwards is all here.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, filterfalse

import numpy as np

from mathprog_core.parsing.lexer import INVISIBLE
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, plain_text
from mathprog_core.tables.columns import INFINITY, NO_VALUE, respelt
from mathprog_core.tables.gathering import RawTable

# No leading zeros and no more digits than a double keeps: 007 and long ids are text on purpose.
_NUMERIC_TEXT = re.compile(r"\s*-?(?:0|[1-9]\d{0,14})(?:\.\d+)?\s*", re.ASCII)
_PADDED = re.compile(r"\A\s|\s\Z")
_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))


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


def _texts(symbols: Sequence[Symbol]) -> list[str]:
    return list(filter(str.__instancecheck__, symbols))  # type: ignore[arg-type]


def _first(table: RawTable, field: str, texts: list[str]) -> tuple[int, str]:
    row = int(np.isin(table.codes[field], table.symbols.encode_texts(texts)).argmax())
    return row, str(table.symbol(field, row))


def _as_number(symbol: Symbol) -> Symbol:
    return float(symbol) if isinstance(symbol, str) and _NUMERIC_TEXT.fullmatch(symbol) else symbol
