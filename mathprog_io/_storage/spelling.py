"""How a database's text column holds both kinds of symbol: 1 as `1`, and '1' as `'1'`.

Only a number's one usual spelling counts as a number, so text such as `007` needs no quotes.
"""

import math

from mathprog_core.store.symbols import Symbol

_WHOLE_BELOW = 1e16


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
