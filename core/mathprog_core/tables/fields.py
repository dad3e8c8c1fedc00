"""Matches the fields that a model names to the columns that a source has."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import groupby

from mathprog_core.errors import TableError, listed, nearest_name_hint
from mathprog_core.parsing.lexer import STRING, is_name, string_value

_MOST_LISTED = 20
_UNNAMED = re.compile(r"\s*|\(column \w+\)|Unnamed: \d+|__index_level_\d+__")
_LISTED_NAME = rf"\s*({STRING})\s*(?:,|\Z)|([^,]+)"


def is_unnamed(heading: str) -> bool:
    """Whether a heading is blank, or stands for a blank one: `(column 1)`, or one of pandas'."""
    return _UNNAMED.fullmatch(heading) is not None


def match_fields(fields: Iterable[str], names: Sequence[str]) -> dict[str, int]:
    """Each field's column: the one of its name, else the one that differs in case or spaces.

    Unnamed columns part tables that stand side by side. If one of those has all the fields, it
    is the table that is meant.
    """
    fields = list(dict.fromkeys(fields))
    places_by_name = dict(zip(names, range(len(names)), strict=True))
    is_plain = len(places_by_name) == len(names) and not any(map(_UNNAMED.fullmatch, names))
    if not fields or (is_plain and all(map(places_by_name.__contains__, fields))):
        return dict(zip(fields, map(places_by_name.__getitem__, fields), strict=True))
    runs = groupby(range(len(names)), lambda place: is_unnamed(names[place]))
    tables = [list(places) for unnamed, places in runs if not unnamed]
    side_by_side = tables if len(tables) > 1 else []
    whole = [places for places in side_by_side if len(_fits(fields, names, places)) == len(fields)]
    exact = [len(set(fields).intersection(names[k] for k in places)) for places in whole]
    tables = [places for places, n in zip(whole, exact, strict=True) if n == max(exact)]
    fits = _fits(fields, names, [k for places in tables for k in places] or range(len(names)))
    for field, found in fits.items():
        if len(found) > 1:
            columns = " and ".join(f"{place + 1} ({names[place]!r})" for place in found)
            raise TableError(f"field {field} fits columns {columns}", None, "Rename one of them.")
    return {field: found[0] for field, found in fits.items()}


def _fits(
    fields: Sequence[str], names: Sequence[str], places: Iterable[int]
) -> dict[str, list[int]]:
    """The columns among `places` that fit each field best. A field with none is left out."""
    exact: dict[str, list[int]] = {}
    for place in places:
        exact.setdefault(names[place], []).append(place)
    if all(field in exact for field in fields):
        return {field: exact[field] for field in fields}
    near: dict[str, list[int]] = {}
    for name, found in exact.items():
        near.setdefault(_folded(name), []).extend(found)
    fits, wanted = {}, set(fields)
    for field in fields:
        if found := exact.get(field) or sorted(near.get(_folded(field), ())):
            fits[field] = [place for place in found if names[place] not in wanted] or found
    return fits


def listed_fields(text: str, fields: Sequence[str]) -> list[str]:
    """The names in an option such as `key=a,b`. One that holds a comma may stand in quotes."""
    if text and match_fields([text], list(dict.fromkeys(fields))):
        return [text.strip()]
    names = (
        string_value(quoted) if quoted else bare.strip()
        for quoted, bare in re.findall(_LISTED_NAME, text)
    )
    return list(filter(None, names))


def named_fields(option: str, value: str, fields: Sequence[str]) -> list[str]:
    """The statement's fields that an option lists."""
    fields = list(dict.fromkeys(fields))
    names = listed_fields(value, fields)
    places = match_fields(names, fields)
    for name in names:
        if name not in places:
            problem = f"option {option} names {name}, which is not a field of this statement"
            if option == "key":
                problem = f"key {name} is not among the fields written"
            raise TableError(problem, None, f"Its fields are: {', '.join(map(as_typed, fields))}.")
    return [fields[place] for place in dict.fromkeys(places.values())]


def as_typed(name: str) -> str:
    """A column's name as a table statement spells it."""
    if is_name(name):
        return name
    text = name if name.isprintable() else " ".join(name.split())
    return '"' + text.replace('"', '""') + '"'


def missing_field(source: str, field: str, names: Sequence[str]) -> TableError:
    typed = {name: as_typed(name) for name in names if name.strip()}
    shown = listed([name[:60] for name in typed.values()], _MOST_LISTED)
    # A heading often adds a unit to the name, and so is too long to count as near.
    stem = re.compile(re.escape(_folded(field.replace("_", " "))) + r"\W")
    longer = [text for name, text in typed.items() if stem.match(_folded(name))]
    return TableError(
        f"{source} has no field {as_typed(field)}",
        None,
        f"Its fields are: {shown}." if typed else "",
        f"Did you mean {longer[0]}?" if longer else nearest_name_hint(field, typed.values()),
    )


def _folded(name: str) -> str:
    """Without letter case, padding or line breaks, and with each accent spelt in one way."""
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()
