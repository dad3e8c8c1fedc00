"""The `bind=` argument of a table statement, on its way from the evaluator to the driver."""

from collections.abc import Mapping, Sequence
from typing import Self

from mathprog_core.store.symbols import Symbol


class BindOption(str):
    """The argument `bind=year,region`, carrying the `values` of those parameters.

    `fault` is the message and hints of the error that kept them from being known. Arguments that
    bind other values are not equal, since they read other rows.
    """

    values: Mapping[str, Symbol]
    fault: Sequence[str]

    def __new__(cls, text: str, values: Mapping[str, Symbol], fault: Sequence[str] = ()) -> Self:
        option = super().__new__(cls, text)
        option.values, option.fault = values, fault
        return option

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, BindOption) and str(other) == str(self) and vars(other) == vars(self)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((str(self), *self.values.values()))
