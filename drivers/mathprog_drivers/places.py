"""Where things are, for the file drivers: an error in its file, a field among columns."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import filterfalse

from mathprog_io.plugin import Table, TableError

_FIGURE = re.compile(r"\s*-?\d")


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        raise TableError(f"{place}: {error.message}", None, *error.hints) from None


def unnamed_column(label: int | str) -> str:
    """The name of a column without a heading, from its number or its letter."""
    return f"(column {label})"


def fields_named(table: Table, names: Iterable[str]) -> set[str]:
    """The fields that a row has headings for, if it is the header."""
    fields, names = set(table.fields), list(names)
    if fields.issubset(names):
        return fields
    if not any(map(_FIGURE.match, fields)):  # spares the work on a row of a thousand numbers
        names = list(filterfalse(_FIGURE.match, names))
    # A row of data may repeat a word, which in a header would be an error.
    once = {(n in fields and n, " ".join(n.split()).casefold()): n for n in names}
    return set(table.match(list(once.values())))


def run_around(places: Collection[int], is_named: Sequence[bool]) -> range:
    """The columns from the first of `places` to the last, and the named ones that adjoin them."""
    start, stop = min(places), max(places) + 1
    while start and is_named[start - 1]:
        start -= 1
    while stop < len(is_named) and is_named[stop]:
        stop += 1
    return range(start, stop)


def existing_columns(table: Table, names: Sequence[str]) -> list[int]:
    """For each field to be written, its place among the columns of the table that is there."""
    places = table.match(names)
    chosen: list[int] = []
    for field in table.fields:
        if field not in places or places[field] in chosen:
            raise TableError(
                f"the table that is there has no column {'left ' * (field in places)}for {field}",
                None,
                f"Its columns are: {', '.join(names)}.",
            )
        chosen.append(places[field])
    return chosen
