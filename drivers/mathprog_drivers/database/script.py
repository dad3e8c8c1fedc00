"""Turns a table statement's arguments into SQL statements, and tells code from quoted text.

Some runs of statements must reach a database in one piece: a compound statement such as
`BEGIN p(?); END`, and a batch of SQL Server's such as `DECLARE @y int = 2030; SELECT @y`, whose
variables last no longer than it does.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from mathprog_io.plugin import TableError

COMMENT = r"--[^\n]*|/\*.*?(?:\*/|\Z)"
STRING = r"'(?:[^']|'')*+'"
QUOTED_NAME = r'"(?:[^"]|"")*+"|`(?:[^`]|``)*+`'
BRACKETED_NAME = r"\[[^\]]*+\]"

# SQL takes all that is outside ASCII for a letter, whereas \w leaves out Thai and Hindi vowels.
LETTER = r"(?:\w|[^\x00-\x7f\s])"
NAME_PART = rf"(?:{QUOTED_NAME}|{BRACKETED_NAME}|(?:{LETTER}|[$#])++)"
NAME = rf"{NAME_PART}(?:\.{NAME_PART})*+"
# Not the second colon of a cast such as x::int, nor the one in a slice such as a[1:n].
NAMED_MARK = r"(?<![:\w]):([A-Za-z_]\w*+)"
MARK = "\udfff"
"""Stands for a parameter, until a link puts its library's mark there. As half of a surrogate pair
it cannot be sent to a database, so unlike `?` it is never part of a name or a string."""

_QUERY_WORDS = "SELECT|WITH|VALUES|TABLE|SHOW|CALL|EXEC|EXECUTE|PRAGMA"
_COMMAND_WORDS = "INSERT|UPDATE|DELETE|REPLACE|MERGE|CREATE|DROP|ALTER|TRUNCATE|SET|BEGIN|USE"
_HAS_BODY = r"(?is)\s*CREATE\b[^(]*?\b(?:TRIGGER|PROCEDURE|FUNCTION|EVENT)\b"
_SEMICOLON_HINT = "End each statement before the last with a semicolon."
BEGINS_TRANSACTION = (
    r"BEGIN(?=\s*\Z|\s+(?:WORK|TRAN|TRANSACTION|DEFERRED|IMMEDIATE|EXCLUSIVE|ISOLATION|READ"
    r"|DISTRIBUTED|(?:NOT\s+)?DEFERRABLE)\b)"
)
CREATES_TEMPORARY = (
    r"CREATE\s+(?:OR\s+REPLACE\s+)?(?:LOCAL\s+)?TEMP(?:ORARY)?\s+(TABLE|VIEW)\s+"
    rf"(?:IF\s+NOT\s+EXISTS\s+)?({NAME})"
)
_BEGIN = rf"(?<![@.])\b(?!{BEGINS_TRANSACTION})BEGIN\b"
_NESTING = (
    rf"(?i)(?P<opening>{_BEGIN}|\bCASE\b)"
    r"|(?<![@.])\bEND\s+(?:IF|LOOP|WHILE|REPEAT|FOR)\b(?=\s*\w*\s*\Z)"
    r"|(?P<closing>(?<![@.])\bEND\b(?:\s+CASE\b)?)"
)
_ROUTINE = r"(?is)\b(?:PROCEDURE|FUNCTION)\b.*\b(?:IS|AS)\b"
_VARIABLE = r"(?<!@)@\w+"
_ASSIGNING = rf"(?i)\b(?:DECLARE|OUT|OUTPUT)\b|(?:\b(?:SET|SELECT|EXEC\w*)|,)\s*{_VARIABLE}\s*\W?="
_CONSTANT = r"(?is)\s*(?:DECLARE|SET)\s+@(?!.*\b(?:SELECT|TABLE|NEXT)\b|.*=.*[A-Za-z_]\s*\(\s*\))"


class Lexicon(NamedTuple):
    """Patterns for the parts of a database's SQL in which `?` and `;` are only text.

    `terminated` matches the statements that the database takes only with their last semicolon.
    """

    comment: str = COMMENT
    quoted: str = f"{STRING}|{QUOTED_NAME}|{BRACKETED_NAME}"
    terminated: str = "(?!)"


class Statement(NamedTuple):
    """One SQL statement.

    `code` is `text` with spaces for comments and `_` inside quotes, so positions agree. `values`
    are those that marks such as `:year` stand for.
    """

    text: str
    code: str
    values: Mapping[str, str | float] = MappingProxyType({})

    @property
    def verb(self) -> str:
        first = re.search(r"\w+", self.code)
        return first[0].upper() if first else ""

    @property
    def hint(self) -> str:
        text = " ".join(self.text.split())
        return f"The SQL was: {text[:300]}{'...' if len(text) > 300 else ''}"

    def starts(self, pattern: str) -> re.Match[str] | None:
        return re.match(rf"(?is)\s*(?:{pattern})", self.code)

    def has(self, pattern: str) -> bool:
        return re.search(f"(?is){pattern}", self.code) is not None

    def part(self, start: int, end: int | None = None) -> "Statement":
        return Statement(self.text[start:end], self.code[start:end], self.values)

    @property
    def name(self) -> list[str] | None:
        """The dotted parts of a statement that is only a table's name, each with its quotes."""
        return re.findall(NAME_PART, self.text) if re.fullmatch(NAME, self.text) else None

    def inside(self, head: str, tail: str) -> "Statement":
        return Statement(head + self.text + tail, head + self.code + tail, self.values)

    def replaced(self, matches: Iterable[re.Match[str]], new: str, group: int = 0) -> "Statement":
        """With `new` in place of a group of each of these matches in its code."""
        text, code = self.text, self.code
        for start, end in reversed([found.span(group) for found in matches]):
            text, code = (each[:start] + new + each[end:] for each in (text, code))
        return Statement(text, code, self.values)

    def name_in(self, found: re.Match[str]) -> list[str] | None:
        """The parts of the table's name that is the last group of a match."""
        return self.part(*found.span(found.lastindex or 0)).name

    def trimmed(self) -> "Statement":
        """Without spaces and comments at its ends."""
        return self.part(len(self.code) - len(self.code.lstrip()), len(self.code.rstrip()))

    @property
    def marked(self) -> str:
        """A template's text, with a `MARK` for each `?`."""
        return self.replaced(re.finditer(r"\?", self.code), MARK).text

    def bound(self) -> tuple[str, list[str | float]]:
        """The text with a `MARK` for each bound value, and those values in order."""
        marks = [mark for mark in re.finditer(NAMED_MARK, self.code) if mark[1] in self.values]
        return self.replaced(marks, MARK).text, [self.values[mark[1]] for mark in marks]

    @property
    def is_query(self) -> bool:
        if self.starts(r"\("):
            return self.code.endswith(")")  # Otherwise an alias follows: it is a FROM clause.
        if self.verb in ("DECLARE", "BEGIN"):
            return self.has(r"\b(?:SELECT|EXEC|EXECUTE)\b")
        return bool(self.starts(rf"\{{?\s*(?:{_QUERY_WORDS})\b.")) or self.has(r"\bRETURNING\s")

    @property
    def is_command(self) -> bool:
        return bool(self.starts(rf"(?:{_COMMAND_WORDS})\s"))

    @property
    def may_write(self) -> bool:
        return self.has(r"\b(?:INSERT|UPDATE|DELETE|MERGE|INTO|CALL|EXEC|EXECUTE)\s")

    @property
    def only_reads(self) -> bool:
        return self.verb in ("SELECT", "WITH", "VALUES", "TABLE") and not self.may_write

    @property
    def changed_table(self) -> list[str] | None:
        """The parts of the name that an INSERT, UPDATE or DELETE begins with."""
        filler = r"(?:(?:OR\s+\w+|LOW_PRIORITY|IGNORE|INTO|FROM|ONLY)\s+)*"
        found = self.starts(rf"(?:INSERT|REPLACE|UPDATE|DELETE|MERGE)\s+{filler}({NAME})")
        return self.name_in(found) if found else None


class Script(NamedTuple):
    """The SQL statements of one table statement.

    `first` are run as they are; `last` is the query, template or table name.
    """

    first: list[Statement]
    last: Statement
    lost_in_comment: str | None


def parse_script(arguments: Sequence[str], lexicon: Lexicon) -> Script:
    statements: list[Statement] = []
    pieces: list[str] = []
    lost = None
    for number, argument in enumerate(arguments, 1):
        if not lost and argument.strip("; ") and _ends_in_line_comment(" ".join(pieces), lexicon):
            lost = argument
        pieces.append(argument)
        joined = " ".join(pieces).rstrip()
        ends = joined.endswith(";") and not scan(joined, lexicon).code.endswith("'")
        if ends or number == len(arguments):
            statements += _split(scan(joined.removesuffix(";"), lexicon))
            if number < len(arguments):
                pieces = []
    if not statements:
        hint = "For example: table t IN 'SQL' 'plan' 'SELECT city, demand FROM markets' : ..."
        raise TableError("a table name or SQL statement must follow the connection", None, hint)
    codes = [statement.code for statement in statements]
    *first, last = (_joined(statements, *group, lexicon) for group in _groups(codes))
    if len(pieces) > 1 and not last.is_query and "?" not in last.code:
        final = pieces[-1].strip("; ")
        if re.fullmatch(NAME, final) and last.text != final and last.text.endswith(final):
            before = last.text.removesuffix(final).strip()
            raise TableError(f"'{before}' runs into the table name {final}", None, _SEMICOLON_HINT)
    return Script(first, last, lost)


def unquoted(part: str) -> str:
    if len(part) < 2 or part[0] + part[-1] not in ('""', "``", "[]"):
        return part
    return part[1:-1].replace(part[-1] * 2, part[-1])


def mentions(text: str, name: str) -> bool:
    """Whether a name is a word of the text, in any letter case."""
    return re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", text) is not None


def scan(text: str, lexicon: Lexicon) -> Statement:
    """All quotes become double ones in `code`, which ends in a single one if a string is open."""

    def mask(match: re.Match[str]) -> str:
        found = match[0]
        if match["comment"]:
            return " " * len(found)
        if match["open"]:
            return "_" * (len(found) - 1) + "'"
        return '"' + "_" * (len(found) - 2) + '"'

    pattern = rf"(?s)(?P<comment>{lexicon.comment})|{lexicon.quoted}|(?P<open>'.*)"
    return Statement(text, re.sub(pattern, mask, text))


def _joined(
    statements: list[Statement], places: Sequence[int], is_compound: bool, lexicon: Lexicon
) -> Statement:
    parts = [statements[place] for place in places]
    whole = Statement("; ".join(p.text for p in parts), "; ".join(p.code for p in parts))
    return whole.inside("", ";") if is_compound or whole.starts(lexicon.terminated) else whole


def _ends_in_line_comment(text: str, lexicon: Lexicon) -> bool:
    on_same_line, on_next = (scan(text + more, lexicon).code[-1] for more in (" x", "\nx"))
    return on_same_line != on_next


def _split(statement: Statement) -> list[Statement]:
    """Several statements may share an argument, but a trigger's or routine's body stays whole."""
    parts, start = [], 0
    for semicolon in re.finditer(";", statement.code):
        if re.match(_HAS_BODY, statement.code[start : semicolon.start()]):
            break
        parts.append(statement.part(start, semicolon.start()))
        start = semicolon.end()
    return [part.trimmed() for part in [*parts, statement.part(start)] if part.code.strip()]


def _groups(codes: Sequence[str]) -> Iterator[tuple[Sequence[int], bool]]:
    """The places of the statements that go together, and whether they are a compound one.

    `codes` are the statements between semicolons, without their quoted text and comments.
    """
    start = 0
    while start < len(codes):
        if re.match(r"(?i)\s*DECLARE\s+@", codes[start]):
            # A batch ends at the last statement that uses a variable, or its compound one.
            last = max(k for k in range(start, len(codes)) if re.search(_VARIABLE, codes[k]))
            end = start + 1
            while end <= last:
                end = _end_of_compound(codes, end) if _begins_compound(codes, end) else end + 1
            yield from ((places, False) for places in _batches(codes, start, end))
        else:
            is_compound = _begins_compound(codes, start)
            end = _end_of_compound(codes, start) if is_compound else start + 1
            yield range(start, end), is_compound
        start = end


def _begins_compound(codes: Sequence[str], start: int) -> bool:
    if re.match(r"(?i)\s*(?:<<\w+>>\s*)?DECLARE\b", codes[start]):  # or it is PostgreSQL's cursor
        return any(re.search(f"(?i){_BEGIN}", code) for code in codes[start:])
    opening = rf"(?is)\s*(?:<<\w+>>\s*|(?:IF|WHILE)\b.*?)?{_BEGIN}"
    return re.match(opening, codes[start]) is not None


def _end_of_compound(codes: Sequence[str], start: int) -> int:
    """Just after the END that closes it. A routine that it declares has a BEGIN of its own."""
    depth, has_begun, routines = 0, False, 0
    for place in range(start, len(codes)):
        if depth == 0 and re.search(_ROUTINE, codes[place]):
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


def _batches(codes: Sequence[str], start: int, end: int) -> list[Sequence[int]]:
    """A template runs for each row, so it takes along only what gives constants to variables."""
    *before, last = range(start, end)
    if not before or "?" not in codes[last] or any("?" in codes[k] for k in before):
        return [range(start, end)]
    constants = [k for k in before if re.match(_CONSTANT, codes[k])]
    others = [codes[k] for k in before if k not in constants]
    if any(re.search(_ASSIGNING, code) for code in others):
        raise TableError(
            "a variable lasts for one batch, and the template is one for each row, so its value"
            " would be computed again and again",
            None,
            "Read the value with a table IN, and pass it with the option bind.",
        )
    return [*[before] * bool(others), [*constants, last]]
