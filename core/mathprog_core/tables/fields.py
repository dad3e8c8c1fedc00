"""Matches the fields that a model names to the columns that a source has."""

from collections.abc import Iterable, Sequence

from mathprog_core.errors import TableError, nearest_name_hint

_MOST_LISTED = 20


def match_fields(fields: Iterable[str], names: Sequence[str]) -> dict[str, int]:
    """Each field's column: the one of its name, else the one that differs in case or spaces."""
    places = {}
    for field in fields:
        found = [place for place, name in enumerate(names) if name == field] or [
            place for place, name in enumerate(names) if _folded(name) == _folded(field)
        ]
        if len(found) > 1:
            columns = " and ".join(f"{place + 1} ({names[place]!r})" for place in found)
            raise TableError(f"field {field} fits columns {columns}", None, "Rename one of them.")
        if found:
            places[field] = found[0]
    return places


def missing_field(source: str, field: str, names: Sequence[str]) -> TableError:
    listed = ", ".join(name[:60] for name in names[:_MOST_LISTED])
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return TableError(
        f"{source} has no field {field}",
        None,
        f"Its fields are: {listed}{more}." if names else "",
        nearest_name_hint(field, names),
    )


def _folded(name: str) -> str:
    return name.strip().casefold()
