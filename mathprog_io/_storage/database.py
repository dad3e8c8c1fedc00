"""A database as a target.

A text column holds both kinds of symbol: 1 as `1`, and '1' as `'1'`. Only a number's one usual
spelling counts as a number, so text such as `007` needs no quotes.
"""

import math
from collections.abc import Callable, Sequence
from types import MappingProxyType

from mathprog_core.store.symbols import Symbol
from mathprog_io._storage.target import Address, Target

_WHOLE_BELOW = 1e16


class DatabaseTarget(Target):
    """A database, named by a URL or a connection string. `--dsn` does not redirect it."""

    driver_name = "SQL"
    exact_options = MappingProxyType({"trim": "no"})
    has_schema = True
    has_transactions = True
    keeps_row_order = False
    lists_every_table = False  # not those of another schema on its search path, say
    holds_unrelated_tables = True
    stores_symbols_as_they_are = False

    def address(self, name: str, entries: Sequence[str]) -> Address:
        return Address(self.location, [self._entry(name, entries) or name])

    def place_of(self, address: Address) -> str:
        return f"table {address.arguments[0]} in {self.place}"

    def base_folder(self) -> str:
        return ""

    def to_cells(
        self, symbols: Sequence[Symbol], warn: Callable[[str], None], *, only_text: bool = False
    ) -> Sequence[Symbol]:
        if only_text:
            return symbols
        return [spelt(each) if each == each else each for each in symbols]  # NaN stays, for NULL

    def from_cells(self, cells: Sequence[Symbol], *, only_text: bool = False) -> Sequence[Symbol]:
        return cells if only_text else list(map(unspelt, cells))


def spelt(symbol: Symbol) -> str:
    if isinstance(symbol, str):
        return f"'{symbol}'" if _is_numeral(symbol.strip("'")) else symbol
    return str(int(symbol)) if symbol % 1 == 0 and abs(symbol) < _WHOLE_BELOW else repr(symbol)


def unspelt(cell: Symbol) -> Symbol:
    if not isinstance(cell, str) or not _is_numeral(cell.strip("'")):
        return cell
    if "'" not in cell:
        return float(cell)
    return cell[1:-1] if cell[0] == cell[-1] == "'" else cell


def _is_numeral(text: str) -> bool:
    if not text[-1:].isdigit():
        return False
    try:
        number = float(text)
    except ValueError:
        return False
    return math.isfinite(number) and spelt(number) == text
