"""The one reading of a table's shape, for DataFrames and for the tables that `-d` names.

A table is read in the first of these ways that fits:

1. By name. Each subscript has a column named after its dummy index or its set. The values are
   under the parameter's name or `value`, or in the only column left, notes aside.
2. As a grid. Some headings are members of one subscript's set, and the cells are the values.
3. By place. The columns that no name has claimed fill the gaps in order.

A column of row numbers is used only if the others do not suffice.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import ModelData
from mathprog_core.data.tokens import NUMBER
from mathprog_core.errors import TableError, counted
from mathprog_core.evaluation.instance import subscript_members
from mathprog_core.store.arrays import Codes
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax.statements import CheckedModel, Parameter
from mathprog_core.tables.columns import symbol
from mathprog_io._inputs.headings import Role, named_columns, singulars, squeezed, without_unit
from mathprog_io._inputs.precedence import winning_data
from mathprog_io._model.objects import VALUE, DataObject, data_objects, key_names, key_sets

Warn = Callable[[str], None]

SAMPLED_ROWS = 1000

_AMOUNT = re.compile(r"\W*(?:[A-Z]{3} ?)?\d|(?i:-?inf|-?infinity|true|false)\Z")


class Misfit(TableError):
    """No reading fits a table's columns."""


class Intake(NamedTuple):
    """A model's `data` while it is being read. With the data `below`, it tells the members of the
    sets, but for those that depend on an object whose data is `pending`."""

    model: CheckedModel
    data: ModelData
    below: ModelData | None
    pending: Collection[str]
    warn: Warn


class ExpectedColumns:
    """What an object asks of a table: `keys`, and for a parameter a column of values."""

    def __init__(self, declaration: DataObject, intake: Intake) -> None:
        self.declaration, self.name, self.intake = declaration, declaration.name, intake
        self.has_value = isinstance(declaration, Parameter)
        self.is_numeric = isinstance(declaration, Parameter) and declaration.kind != "symbolic"
        names = key_names(declaration, [VALUE] * self.has_value)
        self.keys = [Role([n], s) for n, s in zip(names, key_sets(declaration), strict=True)]
        self._values = [Role([declaration.name, VALUE])] * self.has_value

    @property
    def roles(self) -> list[Role]:
        return [*self.keys, *self._values]

    @property
    def titles(self) -> list[str]:
        """A heading for each role, as messages suggest it."""
        return [*(key.names[0] for key in self.keys), *[VALUE] * self.has_value]

    @cached_property
    def members(self) -> dict[int, Codes]:
        """By place, the symbols of each subscript whose set is known by now."""
        model, data, below, pending, _ = self.intake
        known = winning_data(below, data) if below else data
        found = subscript_members(model, known, self.declaration, pending)
        return {place: codes for place, codes in enumerate(found) if codes is not None}

    @cached_property
    def names(self) -> list[str]:
        """All the names that its columns may have."""
        names = [name for role in self.roles for name in (*role.names, role.set_name) if name]
        return sorted({*names, *(one for role in self.keys for one in singulars(role.set_name))})

    def names_members(self, heading: str) -> bool:
        """As `name` and `Plant ID` do for PLANTS."""
        word = squeezed(heading)
        stems = "|".join(map(re.escape, [squeezed(self.name), *singulars(self.name)]))
        return bool(word and re.fullmatch(f"(?:{stems})?(?:name|id|code|member)?s?", word))

    def names_another_object(self, heading: str) -> bool:
        others = (each.name for each in data_objects(self.intake.model) if each.name != self.name)
        word = without_unit(heading)
        return any(word in (squeezed(name), *singulars(name)) for name in others)

    def is_stranger(self, heading: Any) -> bool:
        """Whether a heading is text that no subscript's set is known to hold."""
        found = (self.members_among(place, [heading]) for place in range(len(self.keys)))
        return not _is_number_or_date(heading) and all(each == [None] for each in found)

    def members_among(self, place: int, cells: Sequence[Any]) -> list[Symbol | None]:
        """For each cell the member of a subscript's set that it spells, if any."""
        if place not in self.members:
            return [None] * len(cells)
        by_cell = list(map(_spellings, cells))
        spellings = list(chain.from_iterable(by_cell))
        inside = np.isin(self.intake.data.symbols.encode(spellings), self.members[place])
        found = {spellings[k] for k in inside.nonzero()[0]}
        return [next(filter(found.__contains__, some), None) for some in by_cell]


class Shape(NamedTuple):
    """Where a table has its subscripts and its values.

    `columns` has the column of each role, and `guessed` lists the roles filled by place.

    In a grid, the subscript `across` and the values have no column, but the `grid` columns.
    """

    columns: dict[int, int]
    guessed: list[int]
    across: int | None = None
    grid: Sequence[int] = ()


def arranged(headings: Sequence[Any], roles: Sequence[Role]) -> list[int]:
    """The column of each role, where there are just as many columns: by name, else by place."""
    named = named_columns(roles, headings)
    others = (column for column in range(len(headings)) if column not in named.values())
    return [named[place] if place in named else next(others) for place in range(len(roles))]


def is_numeral(heading: Any) -> bool:
    return isinstance(heading, str) and NUMBER.fullmatch(heading.strip()) is not None


def is_row_numbers(cells: Sequence[Any]) -> bool:
    """Whether an unnamed column holds only whole numbers. R writes its row numbers as text."""
    return all(re.fullmatch(r"-?\d+(?:\.0)?", str(each)) for each in cells)


@dataclass
class ShapeSearch:
    """Finds a table's `shape`, or raises `TableError` with a message to follow the table's name.

    A heading is None where it is blank, and `sample` gives a column's first cells. The first
    `index_levels` columns are a DataFrame's index. `is_numbered` says that pandas has made up the
    headings that are numbers.
    """

    expected: ExpectedColumns
    headings: Sequence[Any]
    sample: Callable[[int], Sequence[Any]]
    index_levels: int = 0
    is_numbered: bool = False

    def __post_init__(self) -> None:
        self.value_place = len(self.expected.keys)
        self.named = named_columns(self.expected.roles, self.headings, self._is_member)
        self.open = [k for k in range(len(self.expected.roles)) if k not in self.named]
        self.free = [k for k in range(len(self.headings)) if k not in self.named.values()]

    def shape(self) -> Shape:
        headed = [column for column in self.free if self.headings[column] is not None]
        if not self.open:
            return Shape(self.named, [])
        if self.open == [self.value_place] and len(headed) > 1 and self.expected.is_numeric:
            headed = [column for column in headed if not self._is_notes(column)]
        if self.open == [self.value_place] and len(headed) == 1:
            return Shape(self.named | {self.value_place: headed[0]}, self.open)
        by_place = self._by_place()
        if shape := self._as_grid(by_place) or by_place:
            return shape
        raise self._misfit()

    def _by_place(self) -> Shape | None:
        free = self.free
        if len(free) > len(self.open):
            free = [column for column in free if not self._is_spare(column)]
        elif self.index_levels and free[:1] == [0] and self._counts_from_0(0):
            return None  # a frame has such an index unasked, so a column is missing
        if len(free) != len(self.open):
            return None
        return Shape(self.named | dict(zip(self.open, free, strict=True)), self.open)

    def _is_spare(self, column: int) -> bool:
        """Whether a column may just identify rows: an index beside named values does."""
        is_tidy = self.expected.has_value and self.value_place in self.named
        if self.headings[column] is not None:
            return is_tidy and column < self.index_levels
        return is_tidy or self._numbers_rows(column)

    def _is_notes(self, column: int) -> bool:
        """Whether a column has only words, as one of units or sources does."""
        spelt = filter(None, map(_spellings, self.sample(column)))
        cells = [first for first, *_ in spelt if first == first]
        return bool(cells) and all(isinstance(c, str) and not _AMOUNT.match(c) for c in cells)

    def _numbers_rows(self, column: int) -> bool:
        return self.headings[column] is None and is_row_numbers(self.sample(column))

    def _counts_from_0(self, column: int) -> bool:
        cells = self.sample(column) if self.headings[column] is None else [None]
        return self.index_levels == 1 and list(cells) == list(range(len(cells)))

    def _as_grid(self, by_place: Shape | None) -> Shape | None:
        places = [place for place in self.open if place < self.value_place]
        if not self.expected.has_value or not places:
            return None
        # A member may have the parameter's name, so the column of that name is looked at too.
        keys = {place: k for place, k in self.named.items() if place < self.value_place}
        rest = [k for k in range(len(self.headings)) if k not in keys.values()]
        labelled = [k for k in rest if k >= self.index_levels]
        labelled = [k for k in labelled if self.headings[k] is not None]
        members = {place: self._members_in(labelled, place) for place in places}
        across = next((place for place in reversed(places) if members[place]), places[-1])
        places.remove(across)
        figures = (k for k in labelled if _is_number_or_date(self.headings[k]))
        evident = set(members[across]).union(() if self.is_numbered else figures)
        is_tidy = self.value_place in self.named and self.named[self.value_place] not in evident
        if is_tidy and (by_place or not evident):
            return None
        others = [column for column in rest if column not in evident]
        if evident:
            found = self._key_columns(others, places)
        else:
            found = self._keys_of_unknown_grid(others, places, across, by_place)
        if found is None:
            return None
        grid = [column for column in labelled if column not in found]
        # Unless it has keys on the left and only members to their right, it may be records.
        is_plain = set(grid) == evident and [*found, *grid] == sorted([*found, *grid])
        is_doubtful = evident and not (is_plain and self.value_place > 1)
        if by_place and is_doubtful and self._holds(by_place.columns[across], across) is not False:
            return None
        return Shape(keys | dict(zip(places, found, strict=True)), places, across, grid)

    def _key_columns(self, others: list[int], places: list[int]) -> list[int] | None:
        """The columns for a grid's unnamed subscripts, from those whose heading is no member."""
        if len(others) > len(places):
            others = [column for column in others if not self._numbers_rows(column)]
        if len(others) > len(places) and self.expected.members.keys() >= set(places):
            fitting = [k for k in others if any(self._holds(k, place) for place in places)]
            if len(fitting) > len(places):
                names = " and ".join(map(self._title, fitting))
                title = self.expected.titles[places[0]]
                hint = f"Give the one that is meant the heading {title}."
                raise TableError(f"has columns {names}, which may each be {title}", None, hint)
            others = fitting if len(fitting) == len(places) else others
        return others[: len(places)] if len(others) >= len(places) else None

    def _keys_of_unknown_grid(
        self, others: list[int], places: list[int], across: int, by_place: Shape | None
    ) -> list[int] | None:
        """No heading is known as a member. An index or a blank corner may show a grid even so."""
        levels = self.index_levels
        index = [k for k in others if k < levels or self.headings[k] is None]
        index = [k for k in index if not self._counts_from_0(k)]
        if by_place and not set(index) & set(by_place.columns.values()):
            index = [k for k in index if not self._numbers_rows(k)]
        has_index = index or any(column < levels for column in self.named.values())
        if has_index and len(index) == len(places):
            first = self.headings[by_place.columns[across]] if by_place else None
            if by_place and not _is_number_or_date(first):
                return None if self._holds(by_place.columns[across], across) else index
            return index
        is_wide = not places and not by_place and self.value_place > 1 and len(others) > 2
        return [] if is_wide and across not in self.expected.members else None

    def _members_in(self, columns: list[int], place: int) -> list[int]:
        if self.is_numbered:
            columns = [k for k in columns if not _is_number_or_date(self.headings[k])]
        found = self.expected.members_among(place, [self.headings[k] for k in columns])
        return [column for column, member in zip(columns, found, strict=True) if member is not None]

    def _is_member(self, column: int) -> bool:
        places = range(len(self.expected.keys)) if column >= self.index_levels else ()
        return any(self._members_in([column], place) for place in places)

    def _holds(self, column: int, place: int) -> bool | None:
        """Whether a column's cells are mostly members of a subscript's set, if that is known."""
        if place not in self.expected.members or not len(cells := self.sample(column)):
            return None
        return 2 * self.expected.members_among(place, cells).count(None) < len(cells)

    def _title(self, column: int) -> str:
        if (heading := self.headings[column]) is not None:
            return str(heading)
        return "the index" if column < self.index_levels else "one without a heading"

    def _misfit(self) -> TableError:
        titles = self.expected.titles
        for place in self.open:
            role = self.expected.roles[place]
            names = {squeezed(name) for name in (*role.names, role.set_name) if name}
            rivals = [k for k in self.free if squeezed(str(self.headings[k])) in names]
            if len(rivals) > 1:
                both = " and ".join(map(self._title, rivals))
                hint = f"Give the heading {titles[place]} to the one that is meant, and only to it."
                message = f"has columns {both}, which may each be {titles[place]}"
                return TableError(message, None, hint)
        present = [k for k in range(len(self.headings)) if not self._counts_from_0(k)]
        return Misfit(
            f"has no column {', '.join(titles[place] for place in self.open)}",
            None,
            f"It takes {counted(len(titles), 'column')} ({', '.join(titles)}), "
            f"and has: {', '.join(map(self._title, present)) or 'none'}.",
        )


def _is_number_or_date(heading: Any) -> bool:
    if not isinstance(heading, str) or is_numeral(heading):
        return heading is not None
    if not re.search(r"\d[-/. ]+\w|[a-z][-. ]+\d\d", heading):
        return False
    from mathprog_core.data.twins import is_date

    return is_date(heading.strip())


def _spellings(heading: Any) -> list[Symbol]:
    """The symbols that a heading may stand for: it is text in a file even if it is a number."""
    try:
        found = symbol(heading)
    except ValueError:
        return []
    if not isinstance(found, str):
        return [] if found is None else [found]
    return [found, float(found) if is_numeral(found) else found.strip()]
