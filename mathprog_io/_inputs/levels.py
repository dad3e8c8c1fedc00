"""Finds a grid with several subscripts across, as pandas writes several levels of columns.

NODES,north,north,south
TECHS,pv,wind,pv
T,,,
1,5,7,2

A driver with the option `header_rows` joins these into `NODES | TECHS | T`, `north | pv` and so on.
"""

from itertools import takewhile
from typing import NamedTuple

from mathprog_core.tables.fields import is_unnamed
from mathprog_core.tables.text_keys import heading_symbol
from mathprog_core.tables.wide import Wide
from mathprog_io._inputs.finding import FoundTable
from mathprog_io._inputs.headings import named_columns
from mathprog_io._inputs.shapes import ExpectedColumns, arranged

HEADER_ROWS = "header_rows"


class Levels(NamedTuple):
    """A header of `height` rows. `keys` has a field for each subscript."""

    height: int
    keys: list[str]
    wide: Wide


def find_levels(table: FoundTable, headings: list[str], expected: ExpectedColumns) -> Levels | None:
    """`headings` are those of a header of one row. The file is read again only if they cannot be
    a plain table's: they leave too few columns for the keys, or name one subscript and no more."""
    tables, count = table.tables, len(expected.keys)
    if count < 3 or HEADER_ROWS not in tables.target.known_options:
        return None
    left = list(takewhile(expected.is_stranger, headings[: count - 1]))
    named = list(named_columns(expected.roles, headings))
    if len(left) == count - 1 and (len(named) != 1 or named == [count]):
        return None
    for height in range(min(count, 9), 1, -1):
        joined = list(tables.columns(table.name, [], header_rows=str(height)) or ())
        if joined and (levels := _levels(joined, height, expected)):
            return levels
    return None


def _levels(headings: list[str], height: int, expected: ExpectedColumns) -> Levels | None:
    parts = [[] if is_unnamed(heading) else heading.split(" | ") for heading in headings]
    depth = len(parts[-1])
    down = len(expected.keys) - depth  # columns of keys
    if depth < max(2, height - 1) or not 0 < down < len(parts):
        return None
    corner, labels = parts[:down], parts[down:]
    if set(map(len, labels)) != {depth}:
        return None
    # The corner may name the levels, and below them each column of keys.
    names = [some[-1] if len(some) in (1, depth + 1) else "" for some in corner]
    names += corner[-1][:depth] if len(corner[-1]) >= depth else [""] * depth
    if not all(map(expected.is_stranger, filter(None, names))):
        return None
    is_named = len(named_columns(expected.keys, names)) == sum(map(bool, names))
    keys, across = [], {}
    for place, column in enumerate(arranged(names, expected.keys)):
        keys.append(headings[column] if column < down else expected.titles[place])
        if column >= down:
            level = [some[column - down] for some in labels]
            found = expected.members_among(place, level)
            # Where a set is not known yet, only the names can show that these rows are no records.
            if set(found) == {None} and (expected.is_known(place) or not is_named):
                return None
            across[keys[-1]] = {
                heading: heading_symbol(label) if member is None else member
                for heading, label, member in zip(headings[down:], level, found, strict=True)
            }
    key, members = across.popitem()
    return Levels(height, keys, Wide(key, members, levels=across))
