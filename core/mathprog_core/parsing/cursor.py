"""A place in the model's tokens, and the errors for a token that does not belong there."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.parsing.lexer import (
    END_OF_FILE,
    RESERVED,
    is_name,
    is_string,
    lexical_error,
    string_value,
    tokenize,
)
from mathprog_core.source import Source, Span

DEEPEST_NESTING = 2_000
"""Levels of parentheses, operators, `else if` and `for` inside one another."""

_NO_HINTS: Mapping[str, str] = MappingProxyType({})
_new_tuple = tuple.__new__  # skips the Python-level constructor of a named tuple


class Cursor:
    """A model's tokens, read from left to right. `at` is the place of the next one."""

    def __init__(self, source: Source, start: int = 0, stop: int | None = None) -> None:
        self.source = source
        self.tokens, self.starts, self.ends = tokenize(source.text, start, stop)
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

    def expect(self, token: str, wanted: str = "") -> None:
        if self.tokens[self.at] != token:
            raise self.unexpected(wanted or f"'{token}'", keywords=[token])
        self.at += 1

    def name(self, wanted: str) -> str:
        token = self.token
        if token in RESERVED:
            raise self.error(f"{token} is a reserved word, so it cannot be {wanted}")
        if not is_name(token):
            raise self.unexpected(wanted)
        self.at += 1
        return token

    def alias(self) -> str:
        if not is_string(self.token):
            return ""
        self.at += 1
        return string_value(self.tokens[self.at - 1])

    def end_statement(
        self,
        wanted: str = "';'",
        keywords: Iterable[str] = (),
        hints: Mapping[str, str] = _NO_HINTS,
    ) -> None:
        """`hints` are for words that people write in place of the semicolon."""
        if self.accept(";"):
            return
        gap = self.source.text[self.ends[self.at - 1] : self.starts[self.at]]
        error = self.unexpected(wanted, keywords=keywords)
        if not error.hints and (self.token == END_OF_FILE or ("\n" in gap and is_name(self.token))):
            span = self.span_at(self.at - 1)
            raise ModelError("';' is missing after this", span, error.message)
        raise self.unexpected(wanted, hints.get(self.token, ""), keywords=keywords)

    def after_braces(self, place: int) -> int:
        """The place after the `{...}` that opens at `place`, or that place itself if none does."""
        depth = 0
        while (token := self.tokens[place]) == "{" or (depth and token != END_OF_FILE):
            depth += (token == "{") - (token == "}")
            place += 1
        return place

    def error(self, message: str, *hints: str) -> ModelError:
        """An error at the next token."""
        return ModelError(message, self.span_at(self.at), *hints)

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
