"""The members of one solved object: as the terminal and the pages take them, and as a DataFrame."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.redaction import redact, redact_source
from mathprog_core.store.arrays import Array, Codes, Numbers, objects
from mathprog_core.store.symbols import Symbol, Symbols, member_name, plain_symbol, plain_text
from mathprog_core.syntax.statements import Declaration, SetDeclaration
from mathprog_io._model.objects import key_names, key_sets, split_names

if TYPE_CHECKING:
    import pandas as pd

    from mathprog_io._results.outcome import Outcome
_FIELDS = {"value": "value", "val": "value", "dual": "dual", "lb": "lb", "ub": "ub"}
_EXACT_BELOW = 2.0**53
_TO_SEMICOLON = re.compile(r"""(?s)(?:'[^'\n]*'|"[^"\n]*"|#[^\n]*|/\*.*?\*/|[^;])*+;?""")


class Subscript(NamedTuple):
    """One subscript of many members: member k has the symbol `symbols[ids[k]]`."""

    name: str
    set_name: str
    symbols: list[Symbol]
    ids: Array

    @classmethod
    def of(cls, name: str, set_name: str, codes: Codes, table: Symbols) -> Self:
        """Numbers ascend. Texts come in the order in which the members first have them."""
        symbols, ids = table.distinct(codes)
        rank: Array = np.full(len(symbols), len(ids))
        if set(map(type, symbols)) == {float}:
            rank = np.array(symbols)
        else:
            np.minimum.at(rank, ids, np.arange(len(ids)))
        return cls(name, set_name, symbols, ids).keeping(rank.argsort())

    def keeping(self, places: Array) -> Self:
        """With only the symbols at these places, in this order. No member may have another."""
        new_ids = np.zeros(len(self.symbols), np.int32)
        new_ids[places] = np.arange(len(places))
        symbols = list(map(self.symbols.__getitem__, places.tolist()))
        return self._replace(symbols=symbols, ids=new_ids[self.ids])

    def without_unused(self) -> Self:
        return self.keeping(np.flatnonzero(np.bincount(self.ids)))

    @property
    def title(self) -> str:
        """A dummy index such as `y` says less than its set's name does."""
        is_numbered = re.search(r"_\d+$", self.set_name)  # a component, as in ARCS_2
        is_better = len(self.name) <= 2 and len(self.set_name) > 2 and not is_numbered
        return self.set_name if is_better else self.name

    def labels(self) -> list[str]:
        """The symbols as they are shown. The text '1' gets quotes if the number is there too."""
        labels = list(map(plain_text, self.symbols))
        if len(set(labels)) < len(labels):
            numbers = {plain_text(each) for each in self.symbols if not isinstance(each, str)}
            labels = [
                f"'{label}'" if isinstance(symbol, str) and label in numbers else label
                for symbol, label in zip(self.symbols, labels, strict=True)
            ]
        together = "\n".join(labels)
        return labels if redact(together) == together else list(map(redact, labels))


class Values(NamedTuple):
    """The members of a variable, a constraint or a numeric parameter, and a number for each.

    `duals` is None where there are none: for a parameter, and in a MIP.
    """

    name: str
    kind: str
    subscripts: list[Subscript]
    numbers: Numbers
    duals: Numbers | None = None
    description: str = ""

    def take(self, rows: Array) -> Self:
        """The members at these places, or those that a mask keeps."""
        return self._replace(
            subscripts=[each._replace(ids=each.ids[rows]) for each in self.subscripts],
            numbers=self.numbers[rows],
            duals=None if self.duals is None else self.duals[rows],
        )

    def titles(self) -> list[str]:
        """A heading for each subscript. Two over the same set keep their dummies' names."""
        titles = [each.title for each in self.subscripts]
        return [
            title if titles.count(title) == 1 else each.name
            for title, each in zip(titles, self.subscripts, strict=True)
        ]

    def member_names(self) -> list[str]:
        """As in `ship[Lyon,Paris]`. It is for the few members that are left after `take`."""
        return [
            redact(member_name(self.name, [s.symbols[s.ids[row]] for s in self.subscripts]))
            for row in range(len(self.numbers))
        ]


def _columns(run: Outcome, name: str) -> tuple[list[Array], dict[str, Array]]:
    """An object's keys, and by name its `value` and any `dual`, `lb` and `ub`."""
    subscripts, columns = run.instance.members(name)
    if isinstance(run.model.declarations[name], SetDeclaration):
        return [*subscripts, *columns.values()], {}
    return list(subscripts), {_FIELDS[each]: columns[each] for each in _FIELDS if each in columns}


def values_of(run: Outcome, name: str) -> Values:
    """For a set or a symbolic parameter, the symbols are last subscripts and all numbers are 1."""
    declaration, (keys, fields) = run.model.declarations[name], _columns(run, name)
    names, numbers = [*key_names(declaration, ["value", "dual"]), "value"], fields.get("value")
    if numbers is None or numbers.dtype.kind != "f":
        keys += fields.values()
        numbers = np.ones(len(keys[-1]))
    set_names = key_sets(declaration) + [""] * len(keys)
    subscripts = [
        Subscript.of(*each, run.symbols) for each in zip(names, set_names, keys, strict=False)
    ]
    duals = fields.get("dual") if run.solution and run.solution.kind != "mip" else None
    return Values(name, declaration.noun, subscripts, numbers, duals, _description(declaration))


def largest(sizes: Numbers, count: int) -> Array:
    """The places of the `count` numbers that are largest in size, the largest first."""
    return np.argsort(-abs(sizes), kind="stable")[:count]


def natural_key(text: str) -> list[str | int]:
    """Sorts t9 before t10: the text's words at even places, and its numbers at odd ones."""
    parts = re.split(r"(\d{1,18})", text.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def matching(patterns: str | Iterable[str], names: Sequence[str], among: str) -> list[str]:
    """The names that each pattern matches in turn. A pattern that matches none is an error."""
    found = []
    for pattern in split_names(patterns):
        matches = [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            if (name := pattern.partition("[")[0]) in names:
                hint = f"Give its name without subscripts: {name}"
                raise ModelError(f"cannot show only some members of {name}", None, hint)
            hint = nearest_name_hint(name, names)
            raise ModelError(f"cannot show {pattern}: no {among} has that name", None, hint)
        found += matches
    return list(dict.fromkeys(found))


def figure(number: float) -> str:
    """A number for people: at least six digits, and never fewer than its whole part has."""
    if 1e6 <= abs(number) < 1e15:
        return f"{number:,.0f}"
    if 1000 <= abs(number) < 1e6:
        return f"{number:,.2f}".rstrip("0").rstrip(".")
    return f"{number + 0.0:.6g}".replace("1.79769e+308", "Infinity")


def statement_end(declaration: Declaration) -> int:
    """The place in its text that follows its semicolon."""
    found = _TO_SEMICOLON.match(declaration.span.source.text, declaration.span.start)
    return found.end() if found else declaration.span.start


def _description(declaration: Declaration) -> str:
    """The declaration's alias, or else the comment after it, or else the one on its first line."""
    if declaration.alias:
        return redact(declaration.alias)
    text = declaration.span.source.text
    after = re.compile(r"[ \t]*#+(.*)").match(text, statement_end(declaration))
    comment = after or re.compile(r"""[^;#'"\n]*#+(.*)""").match(text, declaration.span.start)
    return redact_source(text, *comment.span(1)).strip() if comment else ""


def members_frame(run: Outcome, name: str) -> pd.DataFrame:
    keys, fields = _columns(run, name)
    if "dual" in fields and run.solution and run.solution.kind == "mip":
        fields["dual"] = np.full(len(fields["dual"]), np.nan)  # its 0 would pass for a price
    titled = dict(zip(key_names(run.model.declarations[name], fields), keys, strict=True))
    return data_frame(run, titled | fields)


def data_frame(run: Outcome, columns: dict[str, Array]) -> pd.DataFrame:
    """From columns of int32 codes, of numbers, or of anything else, which stays as it is."""
    import pandas as pd

    def column(array: Array) -> Any:
        if array.dtype != np.int32:
            return _numbers(array) if array.dtype.kind == "f" else array
        values, ids = run.symbols.distinct(array)
        kinds = set(map(type, values))
        if kinds == {float}:  # integers if all are whole
            numbers = np.array(values)
            is_whole = ((numbers == numbers.round()) & (abs(numbers) < _EXACT_BELOW)).all()
            return (numbers.astype(np.int64) if is_whole else numbers)[ids]
        return pd.Index(objects(values), dtype=None if kinds == {str} else object).take(ids).array

    return pd.DataFrame({title: column(array) for title, array in columns.items()})


def table_frame(fields: Sequence[str], batches: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """From the batches of a `table OUT`."""
    import pandas as pd

    def cells(column: Any) -> Any:
        if not hasattr(column, "indices"):
            return _numbers(column)
        return objects(list(map(plain_symbol, column.values)))[column.indices]

    parts = [pd.DataFrame(dict(enumerate(map(cells, batch)))) for batch in batches]
    whole = pd.concat(parts or [pd.DataFrame(columns=range(len(fields)))], ignore_index=True)
    return whole.infer_objects().set_axis(list(fields), axis=1)


def _numbers(numbers: Numbers) -> Numbers:
    """The language's Infinity is the largest double. Adding 0 turns -0 into 0."""
    return np.where(abs(numbers) == LARGEST, np.copysign(np.inf, numbers), numbers + 0.0)
