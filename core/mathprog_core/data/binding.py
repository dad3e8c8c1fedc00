"""A table binding: which table is meant, and which objects its fields fill or come from.

Table statements, `-d`, exports and stored solutions all make bindings, and `Exchange` opens them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mathprog_core.source import Span
from mathprog_core.store.symbols import Symbol

# No SQL statement or table name begins like this. Later pieces of SQL may, so the options end
# at the first argument that is not one.
_OPTION = re.compile(r"\s*([A-Za-z_][\w-]*)\s*=(.*)", re.DOTALL)


class BoundField(NamedTuple):
    """A field that is read or written. `parameter` is the one that it fills, if any."""

    name: str
    is_numeric: bool = False
    parameter: str = ""


class Binding(NamedTuple):
    """One use of a table, as plain data.

    `location` is None if none is given. `options` are pairs of name and value, not yet checked.
    In reading, `keys` tell the records apart, and `fields` are the others. `subject` is the object
    whose members the records are, such as a statement's control set. `bound` has the values of the
    parameters that the option `bind` names, or else `bound_fault` the message and hints of the
    error that kept them from being known. `scalars` and `follows_unprobed` are as in `Table`.
    """

    driver: str
    location: str | None
    options: tuple[tuple[str, str], ...] = ()
    arguments: tuple[str, ...] = ()
    name: str = ""
    is_output: bool = False
    keys: tuple[str, ...] = ()
    fields: tuple[BoundField, ...] = ()
    subject: str = ""
    bound: tuple[tuple[str, Symbol], ...] = ()
    bound_fault: tuple[str, ...] = ()
    span: Span | None = None
    has_statement: bool = True
    scalars: tuple[tuple[str, Symbol], ...] = ()
    follows_unprobed: bool = False

    @classmethod
    def from_arguments(cls, texts: Sequence[str], **others: Any) -> Binding:
        """From a table statement's arguments: the driver, the location, options, and the rest."""
        options = []
        for text in texts[2:]:
            if not (match := _OPTION.fullmatch(text)):
                break
            options.append((match[1], match[2]))
        location, rest = texts[1] if texts[1:] else None, texts[2 + len(options) :]
        return cls(texts[0], location, tuple(options), tuple(rest), **others)

    @property
    def field_names(self) -> list[str]:
        """All the fields, keys first. In reading, each is named once."""
        if self.is_output:
            return [field.name for field in self.fields]
        symbolic, numeric = self.fields_of_kind(numeric=False), self.fields_of_kind(numeric=True)
        return list(dict.fromkeys([*self.keys, *symbolic, *numeric]))

    def fields_of_kind(self, *, numeric: bool) -> list[str]:
        return [field.name for field in self.fields if field.is_numeric == numeric]


def bound_fields(names: Sequence[str], numeric: Sequence[str] = ()) -> tuple[BoundField, ...]:
    return tuple(BoundField(name, name in numeric) for name in names)
