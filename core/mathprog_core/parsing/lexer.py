"""Cuts the model section into tokens and reads them in turn. Data sections share its lexical rules.

A token is its own text. One that breaks a rule is kept, and refused when the parser reaches it,
so faults are reported in order and whatever follows `end;` is ignored.
"""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from itertools import accumulate
from typing import TypeVar

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.parsing.hints import for_word
from mathprog_core.source import Source, Span

END_OF_FILE = ""
RESERVED = frozenset(
    {"and", "by", "cross", "diff", "div", "else", "if", "in", "Infinity", "inter", "less", "mod"}
    | {"not", "or", "symdiff", "then", "union", "within"}
)
INVISIBLE = "\u200b\u2060\ufeff"
"""Characters of no width, which count as white space as the non-breaking space does."""

COMMENT = r"\#[^\n]*+|/\*(?s:.*?)\*/"
STRING = r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\""""

_BLANKS = str.maketrans("\t\v\f", "   ")
_DELIMITERS = frozenset("+-*/^&<=>!.,:;()[]{}~")
_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb\u00b4`"
_LOOKALIKES = {
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
    **dict.fromkeys("\u00d7\u00b7\u2217", "*"),
    **{"\u2264": "<=", "\u2265": ">=", "\u2260": "<>", "\u2026": "..", "\u2208": "in"},
    "\u221e": "Infinity",
}
_OPERATOR_HINTS = {"%": "Did you mean mod, or # for a comment?", "|": "Did you mean || or a colon?"}
DEEPEST_NESTING = 2_000
"""Levels of parentheses, operators, `else if` and `for` inside one another."""

_T = TypeVar("_T")
_new_tuple = tuple.__new__  # skips the Python-level constructor of a named tuple


@cache
def _token_pattern(is_ascii: bool) -> re.Pattern[str]:
    """A token with the gap before it. Without the invisible characters it compiles far sooner."""
    space = r"\s" if is_ascii else rf"[\s{INVISIBLE}]"
    gap = rf"{space}*+(?:(?:{COMMENT}){space}*+)*+"
    # `data;` swallows the rest of the file, which may be large and follows other rules.
    return re.compile(
        rf"({gap})("
        r"[][,(){}+;^~-]"
        rf"|data{gap};(?s:.*)|s\.t\.|[A-Za-z_][A-Za-z0-9_]*+"
        r"|(?:[0-9]++(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?[A-Za-z0-9_]*+"
        rf"|{STRING}|<[=>-]|>[=>]|[:=!]=|\*\*|&&|\|\||\.\.|/\*(?s:.*)|.|\Z)"
    )


def _tokenize(text: str, offset: int, stop: int | None) -> tuple[list[str], list[int], list[int]]:
    """The tokens of `text[offset:stop]`, as far as the `data;` that opens a data section."""
    texts: list[str] = []
    starts: list[int] = []
    ends: list[int] = []
    pattern = _token_pattern(text.isascii())
    while True:
        parts = pattern.split(text[offset:stop])
        del parts[::3]  # these are empty, and the others each token's gap and itself
        offsets = list(accumulate(map(len, parts), initial=offset))
        count = parts[1::2].index(END_OF_FILE)
        texts += parts[1 : 2 * count : 2]
        starts += offsets[1 : 2 * count : 2]
        ends += offsets[2 : 2 * count + 1 : 2]
        if not (count and texts[-1].startswith("data") and ";" in texts[-1]):
            break
        before = next((token for token in reversed(texts[:-1]) if token != "}"), ";")
        texts[-1], ends[-1] = "data", starts[-1] + len("data")
        semicolon = pattern.match(text, ends[-1])
        assert semicolon
        offset = semicolon.end()
        texts.append(";")
        starts.append(offset - 1)
        ends.append(offset)
        if before == ";":  # it begins a statement
            break
    last = [ends[-1] if ends else 0] * 2
    return [*texts, END_OF_FILE, END_OF_FILE], starts + last, ends + last


def is_name(token: str) -> bool:
    return token.isidentifier() and token.isascii() and token not in RESERVED


def is_string(token: str) -> bool:
    return len(token) > 1 and token[0] in "'\""


def is_number(token: str) -> bool:
    return "0" <= token.removeprefix(".")[:1] <= "9"


def string_value(token: str) -> str:
    """As in glpsol, a tab between the quotes stands for a space."""
    value = token[1:-1].replace(token[0] * 2, token[0])
    return value if value.isprintable() else value.translate(_BLANKS)


def number_value(token: str, span: Span | None = None) -> float:
    """As in glpsol, a number too small for full precision is zero."""
    try:
        if "_" in token:
            raise ValueError
        value = float(token)
    except ValueError:
        hint = f"Write * between a number and a name, and put a symbol in quotes: '{token}'."
        raise ModelError(f"{token} is neither a number nor a name", span, hint) from None
    if abs(value) > sys.float_info.max:
        raise ModelError(f"the number {token} is too large", span, "The limit is about 1.8e308.")
    return value if abs(value) >= sys.float_info.min else 0.0


def lexical_error(span: Span) -> ModelError | None:
    """The fault in a token that no rule of the language allows, if this is one."""
    token = span.text
    if token.startswith("/*"):
        opening = Span(span.source, span.start, span.start + 2)
        return ModelError("this comment is never closed", opening, "End it with */.")
    if token in ("'", '"'):
        hint = f"End it with {token} on the same line, and double a {token} inside it."
        return ModelError("this string is never closed", span, hint)
    if len(token) != 1 or token in _DELIMITERS or (token.isascii() and token.isalnum()):
        return None
    hint = "Names hold only ASCII letters, digits and _. A symbol in quotes may hold anything."
    return None if token == "_" else character_error(span, _OPERATOR_HINTS.get(token, hint))


def character_error(span: Span, hint: str) -> ModelError:
    import unicodedata

    character = span.text
    if character in _TYPOGRAPHIC_QUOTES:
        hint = "Write a plain ' or \" instead. Word processors replace them as you type."
        return ModelError(f"{character} is a typographic quote, which starts no string", span, hint)
    if character in _LOOKALIKES:
        hint = f"Did you mean {_LOOKALIKES[character]}?"
    shown = character if character.isprintable() else f"U+{ord(character):04X}"
    if not character.isascii():
        shown += f" ({unicodedata.name(character, 'unnamed').lower()})"
    return ModelError(f"the character {shown} is not allowed here", span, hint)


class Cursor:
    """A model's tokens, read from left to right. `at` is the place of the next one.

    `tokens` ends with END_OF_FILE twice, so that looking ahead is safe.
    """

    def __init__(self, source: Source, start: int = 0, stop: int | None = None) -> None:
        self.source = source
        self.tokens, self.starts, self.ends = _tokenize(source.text, start, stop)
        self.at = 0
        self.depth = 0

    @property
    def token(self) -> str:
        return self.tokens[self.at]

    def span_at(self, place: int) -> Span:
        return _new_tuple(Span, (self.source, self.starts[place], self.ends[place]))

    def span_from(self, first: int) -> Span:
        """From the token at `first` to the last one read."""
        return _new_tuple(Span, (self.source, self.starts[first], self.ends[self.at - 1]))

    def accept(self, token: str) -> bool:
        if self.tokens[self.at] != token:
            return False
        self.at += 1
        return True

    def expect(self, token: str, wanted: str = "", *hints: str) -> None:
        if self.tokens[self.at] != token:
            raise self.unexpected(wanted or f"'{token}'", *hints, keywords=[token])
        self.at += 1

    def one_of(self, words: Collection[str], wanted: str, mistakes: Mapping[str, str] = {}) -> str:
        """Read one of these words. `mistakes` is the table of hints for any other."""
        if (token := self.tokens[self.at]) not in words:
            raise self.unexpected(wanted, for_word(mistakes, token), keywords=words)
        self.at += 1
        return token

    def name(self, wanted: str) -> str:
        token = self.token
        if token in RESERVED:
            raise self.error(f"{token} is a reserved word, so it cannot be {wanted}")
        if not is_name(token):
            raise self.unexpected(wanted)
        self.at += 1
        return token

    def listed(self, read: Callable[[], _T]) -> list[_T]:
        """One or more items with commas between them."""
        items = [read()]
        while self.accept(","):
            items.append(read())
        return items

    def alias(self) -> str:
        if not is_string(self.token):
            return ""
        self.at += 1
        return string_value(self.tokens[self.at - 1])

    def end_statement(
        self, wanted: str = "';'", keywords: Iterable[str] = (), hints: Mapping[str, str] = {}
    ) -> None:
        """`hints` are for words that people write in place of the semicolon."""
        if self.accept(";"):
            return
        gap = self.source.text[self.ends[self.at - 1] : self.starts[self.at]]
        error = self.unexpected(wanted, keywords=keywords)
        if not error.hints and (self.token == END_OF_FILE or ("\n" in gap and is_name(self.token))):
            raise self.error_at_last("';' is missing after this", error.message)
        raise self.unexpected(wanted, for_word(hints, self.token), keywords=keywords)

    def error(self, message: str, *hints: str) -> ModelError:
        """An error at the next token."""
        return ModelError(message, self.span_at(self.at), *hints)

    def error_at_last(self, message: str, *hints: str) -> ModelError:
        """An error at the token that was read last."""
        return ModelError(message, self.span_at(self.at - 1), *hints)

    def unexpected(self, wanted: str, *hints: str, keywords: Iterable[str] = ()) -> ModelError:
        """`keywords` are those that could stand here, in case the token is one misspelt."""
        token = self.token
        if fault := lexical_error(self.span_at(self.at)):
            return fault
        found = token if is_string(token) else f"'{token}'"
        if token == END_OF_FILE:
            found = "the end of the file"
        elif token == "<-":
            hints = ("To compare with a negative number, put a space between < and -.",)
        elif is_name(token) and not any(hints):
            hints = (nearest_name_hint(token, filter(str.isalpha, keywords)),)
        return self.error(f"expected {wanted}, but found {found}", *hints)

    def too_deep(self) -> ModelError:
        return self.error(
            f"this is nested more than {DEEPEST_NESTING:,} levels deep",
            "Give a part of it a name of its own, or put the cases in a parameter.",
        )
