"""Guesses which member a record outside its domain was meant for.

A misspelt record leaves a gap where it belongs. That gap is no second fault.
"""

from collections.abc import Sequence

from mathprog_core.data.log import KeyPattern
from mathprog_core.errors import ModelError, nearest_name
from mathprog_core.evaluation.arrays import sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.tuples.elements import Key
from mathprog_core.store.arrays import filled
from mathprog_core.store.index import plain
from mathprog_core.store.relation import Relation
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_core.syntax import expressions as e

_MOST_MEMBERS_COMPARED = 5000
_MOST_RECORDS_TRACED = 200


def listed_members(engine: Engine, node: e.Expression) -> list[Key]:
    """The members of a set, unless they depend on a dummy index or are too many to compare."""
    if engine.analysis.free(node):
        return []
    try:
        relation = sets.family(node, Frame(engine)).relation
    except ModelError:
        return []
    return (
        engine.symbols.tuples(relation.columns) if relation.size <= _MOST_MEMBERS_COMPARED else []
    )


def nearest_member(element: Key, members: Sequence[Key]) -> Key | None:
    """The member that differs in one component only, by spelling or as text from a number."""
    for place, symbol in enumerate(element):
        rest = element[:place], element[place + 1 :]
        spelt = {plain_text(m[place]): m for m in members if (m[:place], m[place + 1 :]) == rest}
        # Numbers are not near each other: 2041 is no more 2040 than it is 2014.
        near = (
            nearest_name(symbol.strip(), spelt) if isinstance(symbol, str) else plain_text(symbol)
        )
        if near in spelt:
            return spelt[near]
    return None


class GapFinder:
    """Finds gaps among an object's `present` records, for those whose subscripts at `places`
    are not in the set `node`."""

    def __init__(
        self, engine: Engine, present: Relation, node: e.Expression, places: Sequence[int]
    ) -> None:
        self._symbols, self._present, self._places = engine.symbols, present, places
        self._members = listed_members(engine, node) if node.dimen == len(places) else []
        self._known = set(self._members)
        self._columns = [self._symbols.encode(each) for each in zip(*self._members, strict=True)]
        self._count = 0

    def gaps(self, key: Key) -> tuple[list[KeyPattern], Key | None]:
        """The members that the record may be for, and one of them if it is worth a hint."""
        self._count += 1
        if not self._members or self._count > _MOST_RECORDS_TRACED:
            return [tuple(None if k in self._places else x for k, x in enumerate(key))], None
        swapped: list[KeyPattern] = [each for each in self._swapped(key) if self._is_absent(each)]
        element = tuple(key[place] for place in self._places)
        size = len(self._members)
        candidates = [filled(self._symbols.encode([symbol]), size) for symbol in key]
        for place, column in zip(self._places, self._columns, strict=True):
            candidates[place] = column
        absent = (plain(self._present.rows_of(candidates)) < 0).nonzero()[0]
        gaps = [self._members[row] for row in absent]
        if near := nearest_member(element, gaps):
            is_told = len(near) == 1 and near == nearest_member(element, self._members)
            return [*swapped, self._with(key, near)], None if is_told else self._with(key, near)
        # The other subscripts may leave only one choice.
        if len(gaps) == 1 and len(key) > len(element) and not swapped:
            return [self._with(key, gaps[0])], self._with(key, gaps[0])
        return swapped, None

    def _swapped(self, key: Key) -> list[Key]:
        """The key with two subscripts exchanged, in each way that puts it into the set."""
        found = []
        for place in self._places:
            for other in range(len(key)):
                swapped = list(key)
                swapped[place], swapped[other] = key[other], key[place]
                if tuple(swapped[k] for k in self._places) in self._known:
                    found.append(tuple(swapped))
        return found

    def _is_absent(self, key: Key) -> bool:
        return bool(plain(self._present.rows_of([self._symbols.encode([x]) for x in key]))[0] < 0)

    def _with(self, key: Key, element: Key) -> Key:
        changes: dict[int, Symbol] = dict(zip(self._places, element, strict=True))
        return tuple(changes.get(place, symbol) for place, symbol in enumerate(key))
