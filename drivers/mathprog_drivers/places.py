"""Where things are, for the file drivers: an error in its file, a field among old columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mathprog_io.plugin import Table, TableError


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        raise TableError(f"{place}: {error.message}", None, *error.hints) from None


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
