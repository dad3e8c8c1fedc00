"""How symbols are written in cells that would otherwise change their meaning.

A typed text column holds both kinds of symbol: 1 as `1`, and '1' as `'1'`. Only a number's one
usual spelling counts as a number, so text such as `007` needs no quotes.

A spreadsheet runs some text as a formula, unless an apostrophe comes first. Text that has such an
apostrophe of its own gets one more, so that taking one off always gives the text back.
"""

import math
import re

from mathprog_core.store.symbols import Symbol

_WHOLE_BELOW = 1e16
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_GUARD = re.compile(rf"'*(?:{_FORMULA.pattern})")
_GUARDED = re.compile(rf"'+(?:{_FORMULA.pattern})")


def is_formula(symbol: Symbol) -> bool:
    return isinstance(symbol, str) and _FORMULA.match(symbol) is not None


def guarded(symbol: Symbol) -> Symbol:
    return f"'{symbol}" if isinstance(symbol, str) and _NEEDS_GUARD.match(symbol) else symbol


def unguarded(cell: Symbol) -> Symbol:
    return cell[1:] if isinstance(cell, str) and _GUARDED.match(cell) else cell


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
