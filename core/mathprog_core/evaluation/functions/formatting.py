"""`printf` formats, translated once into Python's `%` formats."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.store.symbols import Symbol, plain_text, quoted_text

_PIECE = re.compile(r"\\(.?)|%%|%([-+ #0]*)([0-9]*)(\.[0-9]*)?(.?)|[^\\%]+", re.DOTALL)
_ESCAPES = {"n": "\n", "t": "\t", "%": "%%"}
_WIDEST = 1_000_000


class Format(NamedTuple):
    """A `printf` format as a template for Python's `%`, and the kinds of value that it takes.

    `kinds` has a letter for each value: `s` for text, `f` for a number, and `d` for a whole
    number. `%.0d` prints no digit for zero: its kind is the sign option, `+`, `-` or a space.
    """

    template: str
    kinds: str


@lru_cache(maxsize=4096)
def translate_format(text: str, argument_count: int) -> Format:
    """As in glpsol, the output stops at the first conversion that has no argument left."""
    template, kinds = [], ""
    for piece in _PIECE.finditer(text):
        escaped, flags, width, precision, letter = piece.groups()
        if escaped == "":
            raise Undefined(f"the format '{text}' ends in a backslash")
        if letter is None:
            template.append(piece[0] if escaped is None else _ESCAPES.get(escaped, escaped))
            continue
        if len(kinds) == argument_count:
            break
        digits = None if precision is None else float(precision[1:] or 0)
        if not letter or letter not in "difFeEgGs":
            raise Undefined(
                f"'{piece[0]}' is not one of the conversions %d %i %f %F %e %E %g %G %s"
            )
        if max(float(width or 0), digits or 0) > _WIDEST:
            raise Undefined(f"'{piece[0]}' is wider than {_WIDEST:,} characters")
        kind = "s" if letter == "s" else "d" if letter in "di" else "f"
        if kind == "d" and digits is not None:
            flags = flags.replace("0", "")  # C ignores it here; Python does not
            if digits == 0:
                kind, letter, precision = max(set(flags) & set("+ ") or "-"), "s", None
        template.append(f"%{flags}{width}{precision or ''}{letter}")
        kinds += kind
    return Format("".join(template), kinds)


def converted(kind: str, value: Symbol | bool) -> Any:
    """A value as a conversion of that kind takes it."""
    if kind == "s":
        return "FT"[value] if isinstance(value, bool) else plain_text(value)
    if isinstance(value, str):
        raise Undefined(f"cannot print {quoted_text(value)} as a number; %s prints text")
    if kind == "f":
        return value
    whole = math.floor(value + 0.5)
    if kind == "d":
        return whole
    return f"{whole:{kind}}"[: None if whole else -1]
