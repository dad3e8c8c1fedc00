"""Data as it was given, from a data section, a table or a program, in columns of codes.

Whoever makes these has refused duplicates and text for numbers. The evaluator checks domains
and attributes, at an object's first use.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Rows
from mathprog_core.store.symbols import Symbol, Symbols


class Origin(Protocol):
    """Where given records came from, for messages."""

    def locate(self, record: int) -> Span | str:
        """Where a record (from 0) stands: in a data section, or as in 'costs.csv, line 9'."""


class GivenSet(NamedTuple):
    """Elemental sets. A simple set has one, and no `subscripts` or `owners`.

    `subscripts` has a column for each subscript, and a row for each elemental set. `components`
    has a row (record) for each tuple; `owners`, ascending, says which elemental set holds it.
    """

    components: list[Codes]
    origin: Origin
    subscripts: tuple[Codes, ...] = ()
    owners: Rows | None = None


class GivenParameter(NamedTuple):
    """The given members of a parameter, with a record for each.

    `values` are codes for a symbolic parameter, and else numbers.
    """

    subscripts: list[Codes]
    values: Array
    origin: Origin
    default: Symbol | None = None


class ModelData:
    """The data of one run, by object name.

    `overriding` names objects whose data stands in place of any table's. `amendments` replace or
    add single members of a parameter, wherever its other data comes from.
    """

    def __init__(self) -> None:
        self.symbols = Symbols()
        self.given: dict[str, GivenSet | GivenParameter] = {}
        self.overriding: set[str] = set()
        self.amendments: dict[str, GivenParameter] = {}
