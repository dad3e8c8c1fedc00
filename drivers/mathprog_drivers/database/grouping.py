"""Finds the runs of SQL statements that a database must get in one piece.

These are a block such as `BEGIN p(?); END`, and a batch of SQL Server's such as
`DECLARE @y int = 2030; SELECT k FROM t WHERE y = @y`, whose variables last no longer than it does.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mathprog_io.plugin import TableError

_TRANSACTION = (
    r"\s*(?:\Z|(?:WORK|TRAN|TRANSACTION|DEFERRED|IMMEDIATE|EXCLUSIVE|ISOLATION|READ|DISTRIBUTED"
    r"|(?:NOT\s+)?DEFERRABLE)\b)"
)
_BEGIN = rf"(?<![@.])\bBEGIN\b(?!{_TRANSACTION})"
_NESTING = (
    rf"(?i)(?P<opening>{_BEGIN}|\bCASE\b)"
    r"|(?<![@.])\bEND\s+(?:IF|LOOP|WHILE|REPEAT|FOR)\b(?=\s*\w*\s*\Z)"
    r"|(?P<closing>(?<![@.])\bEND\b(?:\s+CASE\b)?)"
)
_VARIABLE = r"(?<!@)@\w+"
_ASSIGNING = rf"(?i)\b(?:DECLARE|OUT|OUTPUT)\b|(?:\b(?:SET|SELECT|EXEC\w*)|,)\s*{_VARIABLE}\s*\W?="
_CONSTANT = r"(?is)\s*(?:DECLARE|SET)\s+@(?!.*\b(?:SELECT|TABLE|NEXT)\b|.*=.*[A-Za-z_]\s*\(\s*\))"


class Group(NamedTuple):
    """The places of statements that go together. A block needs its last semicolon too."""

    places: Sequence[int]
    is_block: bool = False


def groups(codes: Sequence[str]) -> list[Group]:
    """`codes` are the statements between semicolons, without their quoted text and comments."""
    found: list[Group] = []
    start = 0
    while start < len(codes):
        if re.match(r"(?i)\s*DECLARE\s+@", codes[start]):
            end = _end_of_batch(codes, start)
            found += _batches(codes, start, end)
        elif _begins_block(codes, start):
            end = _end_of_block(codes, start)
            found.append(Group(range(start, end), is_block=True))
        else:
            end = start + 1
            found.append(Group([start]))
        start = end
    return found


def _begins_block(codes: Sequence[str], start: int) -> bool:
    if re.match(r"(?i)\s*(?:<<\w+>>\s*)?DECLARE\b", codes[start]):  # or it is PostgreSQL's cursor
        return any(re.search(f"(?i){_BEGIN}", code) for code in codes[start:])
    opening = rf"(?is)\s*(?:<<\w+>>\s*|(?:IF|WHILE)\b.*?)?{_BEGIN}"
    return re.match(opening, codes[start]) is not None


def _end_of_block(codes: Sequence[str], start: int) -> int:
    """Just after the END that closes it. A routine that it declares has a BEGIN of its own."""
    depth, has_begun, routines = 0, False, 0
    for place in range(start, len(codes)):
        if depth == 0 and re.search(
            r"(?is)\b(?:PROCEDURE|FUNCTION)\b.*\b(?:IS|AS)\b", codes[place]
        ):
            routines += 1
        for word in re.finditer(_NESTING, codes[place]):
            depth += bool(word["opening"]) - bool(word["closing"])
            has_begun |= word[0].upper() == "BEGIN"
        if has_begun and depth <= 0:
            goes_on = re.match(r"(?i)\s*ELSE\b", "".join(codes[place + 1 : place + 2]))
            if not (routines or goes_on):
                return place + 1
            depth, has_begun, routines = 0, False, max(routines - 1, 0)
    return len(codes)


def _end_of_batch(codes: Sequence[str], start: int) -> int:
    """Just after the last statement that uses a variable, or the block that it is in."""
    last = max(k for k in range(start, len(codes)) if re.search(_VARIABLE, codes[k]))
    end = start + 1
    while end <= last:
        end = _end_of_block(codes, end) if _begins_block(codes, end) else end + 1
    return end


def _batches(codes: Sequence[str], start: int, end: int) -> list[Group]:
    """A template runs for each row, so it takes along only what gives constants to variables."""
    *before, last = range(start, end)
    if not before or "?" not in codes[last] or any("?" in codes[k] for k in before):
        return [Group(range(start, end))]
    constants = [k for k in before if re.match(_CONSTANT, codes[k])]
    others = [codes[k] for k in before if k not in constants]
    if any(re.search(_ASSIGNING, code) for code in others):
        raise TableError(
            "a variable lasts for one batch, and the template is one for each row, so its value"
            " would be computed again and again",
            None,
            "Read the value with a table IN, and pass it with the option bind.",
        )
    return [*[Group(before)] * bool(others), Group([*constants, last])]
