"""Finds the cells in which two stored runs differ: in their inputs, and in their results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenSet, amended
from mathprog_core.errors import counted
from mathprog_core.redaction import redact
from mathprog_core.store.arrays import Array, objects
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import Symbols, member_name, quoted_text, tuple_text
from mathprog_io._inputs.lineage import DATA_KINDS, columns_of, given_of
from mathprog_io._targets.catalogue import stored_objects, stored_values
from mathprog_io._targets.lineage import SUBSCRIPT, Input, Lineage, stored_contents
from mathprog_io._targets.tables import Row, Tables

TOLERANCE = 1e-9
"""Results that differ by less, absolutely or relatively, are the same."""
_MOST_CELLS_SHOWN = 20


class Change(NamedTuple):
    """A cell that differs. `before` or `after` is None if that run does not have it.

    `kind` is value, default, member (of a set, whose components end the `subscripts`), order (of
    a set), or whole: for an option, a text, or an object whose cells are not stored.
    """

    object: str
    kind: str
    subscripts: list[Any]
    before: Any = None
    after: Any = None

    def __str__(self) -> str:
        if self.kind == "member":
            verb = "gains" if self.after else "loses"
            return f"{self.object} {verb} {tuple_text(self.subscripts)}"
        if self.kind == "order":
            return f"{self.object} has the same members, arranged otherwise"
        spell, sides = str if self.kind == "whole" else quoted_text, (self.before, self.after)
        texts = ["(none)" if each is None else spell(each) for each in sides]
        if texts[0] == texts[1]:  # they differ past the 15th digit
            texts = list(map(repr, sides))
        name = member_name(self.object, self.subscripts) + "'s default" * (self.kind == "default")
        return f"{name}: {' -> '.join(texts)}"


def change_lines(changes: Iterable[Change]) -> list[str]:
    """The first few of each object, for people."""
    lines: list[str] = []
    for name, group in groupby(changes, lambda change: change.object):
        lines += (redact(str(each)) for each in islice(group, _MOST_CELLS_SHOWN))
        if rest := len(list(group)):
            lines.append(f"and {rest:,} more in {name}, which diff --json lists")
    return lines


def changed_inputs(tables: Tables, base: Lineage, others: Sequence[Lineage]) -> list[list[Change]]:
    """For each of the other runs, how its inputs differ from those of `base`."""
    old, differing = _by_name(base), []
    for new in map(_by_name, others):
        pairs = [(old.get(key, {}), new.get(key, {})) for key in sorted(old | new)]
        differing.append([(a, b) for a, b in pairs if list(a) != list(b)])
    wanted = [each for pairs in differing for a, b in pairs for each in (a | b).values()]
    contents = stored_contents(tables, [each for each in wanted if each.kind in DATA_KINDS])
    changes = []
    for other, pairs in zip(others, differing, strict=True):
        both = [(name, base.fields[name], other.fields[name]) for name in ("version", "solver")]
        changes.append([Change(name, "whole", [], a, b) for name, a, b in both if a != b])
        changes[-1] += (each for pair in pairs for each in _input_changes(*pair, contents))
    return changes


def changed_results(
    tables: Tables, records: Sequence[Row], lineages: Sequence[Lineage | None]
) -> Iterator[Change]:
    """The values that differ. A run that skipped zeros has 0 wherever it has no row."""
    if records[0] == records[1]:
        return
    zeros = [record["zeros"] == "skipped" for record in records]
    is_partial = [run and (False, "save_only") in _by_name(run) for run in lineages]
    for entry in (each for each in stored_objects(tables) if each["kind"] != "table"):
        name, symbols = entry["object"], Symbols()
        if not (found := stored_values(tables, entry, records, symbols)):
            continue
        columns = [*found.keys.values(), found.values]
        old, new = ([column[found.runs == run] for column in columns] for run in (0, 1))
        has = [run in found.runs or (zeros[run] and not is_partial[run]) for run in (0, 1)]
        if all(has):
            yield from _cell_changes(name, "value", old, new, symbols, TOLERANCE, zeros)
        elif len(found.runs):
            yield Change(name, "whole", [], *("stored" if each else None for each in has))


def _by_name(run: Lineage) -> dict[tuple[bool, str], dict[str, Input]]:
    """Each name's inputs by hash. A parameter may have two, of which its amendment is the last."""
    found: dict[tuple[bool, str], dict[str, Input]] = {}
    for each in sorted(run.inputs, key=lambda each: each.kind == "amendment"):
        if each.kind not in ("fact", SUBSCRIPT):
            found.setdefault((each.kind in DATA_KINDS, each.name), {})[each.hash] = each
    return found


def _input_changes(
    before: Mapping[str, Input], after: Mapping[str, Input], contents: Mapping[str, bytes]
) -> list[Change]:
    name, symbols = [*before.values(), *after.values()][0].name, Symbols()
    if contents.keys() >= {*before, *after}:
        sides = ([given_of(contents[k], symbols, name) for k in side] for side in (before, after))
        changes = _data_changes(name, *sides, symbols=symbols)
        if changes or (changes is not None and before and after):
            return changes
    texts = (
        "; ".join(_summary(each) for key, each in side.items() if key not in other) or None
        for side, other in ((before, after), (after, before))
    )
    return [Change(name, "whole", [], *texts)]


def _summary(each: Input) -> str:
    if each.setting and not each.setting.endswith("..."):
        return each.setting.removeprefix(f"{each.name} = ")
    rows = "" if each.row_count is None else f"{counted(int(each.row_count), 'row')}, "
    return f"{rows}hash {each.hash[:8]}"


def _data_changes(name: str, *sides: Sequence[Any], symbols: Symbols) -> list[Change] | None:
    """None if the object is declared so differently that its cells cannot be matched."""
    cells, defaults, kinds = [], [], set()
    for side in sides:
        given = amended(*side) if side[1:] else next(iter(side), None)
        columns = columns_of(given) if given else []
        if isinstance(given, GivenSet):
            keys = [column[given.owners] for column in given.subscripts]
            columns = [*keys, *given.components, np.ones(len(columns[-1]), bool)]
        kinds |= {(len(columns), columns[-1].dtype.kind)} if columns else set()
        cells.append(columns)
        defaults.append(getattr(given, "default", None))
    if len(kinds) > 1:
        return None
    old, new = (own or [column[:0] for column in cells[0] or cells[1]] for own in cells)
    if old[-1].dtype == bool:
        changes = list(_cell_changes(name, "member", old, new, symbols))
        return changes or [Change(name, "order", [])] * all(sides)
    changes = [Change(name, "default", [], *defaults)] * (defaults[0] != defaults[1])
    return [*changes, *_cell_changes(name, "value", old, new, symbols)]


def _cell_changes(
    name: str,
    kind: str,
    old: Sequence[Array],
    new: Sequence[Array],
    symbols: Symbols,
    tolerance: float = 0,
    zeros: Sequence[bool] = (False, False),
) -> Iterator[Change]:
    """Each side has its subscripts and then its values. With `zeros`, one that it lacks is 0."""
    *keys, given = (np.concatenate(pair) for pair in zip(old, new, strict=True))
    index = TupleIndex(keys or [np.zeros(len(given), np.int32)])
    places = (np.arange(len(given)) >= len(old[-1])).astype(int), index.ids
    values = np.zeros((2, index.count), given.dtype)
    has = np.outer(zeros, np.ones(index.count, bool))
    values[places], has[places] = given, True
    differs = ~np.isclose(values[0], values[1], tolerance, tolerance)
    rows = np.sort(index.first_rows[:-1][(has[0] != has[1]) | differs])
    ids = index.ids[rows]
    found = [objects(symbols.python_values(side[ids])) for side in values]
    cells = np.where(has[:, ids], found, np.array(None))
    subscripts = symbols.tuples([key[rows] for key in keys]) or [()] * len(rows)
    return (Change(name, kind, *each) for each in zip(map(list, subscripts), *cells, strict=True))
