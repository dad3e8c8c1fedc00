"""Faults in a data section, and how they are traced to the slip that caused them."""

import numpy as np

from mathprog_core.data.tokens import LOWER_CASE, NUMBER, DataTokens, Kind
from mathprog_core.errors import ModelError, counted
from mathprog_core.parsing.lexer import character_error, lexical_error, number_value
from mathprog_core.source import Span
from mathprog_core.store.arrays import Rows
from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration, Valued

BLOCK_KINDS: dict[str, type[Valued]] = {"set": SetDeclaration, "param": Parameter}
_FOUND = {Kind.END_OF_FILE: "the end of the file", Kind.ASSIGN: "':='", Kind.TRANSPOSE: "(tr)"}


class Fault(Exception):
    """A fault at the tokens from `first` to `last`, whose place in the text is not yet known."""

    def __init__(self, first: int, message: str, *hints: str, last: int | None = None) -> None:
        self.first, self.last = int(first), int(first if last is None else last)
        self.message, self.hints = message, hints

    def error(self, tokens: DataTokens) -> ModelError:
        return ModelError(self.message, tokens.places.span(self.first, self.last), *self.hints)


class Unexpected(Fault):
    """A token that is not the one wanted, which the message names."""

    def error(self, tokens: DataTokens) -> ModelError:
        span = tokens.places.span(self.first)
        kind = tokens.kinds[self.first] | LOWER_CASE
        if kind == Kind.FAULTY:
            return _faulty_token(span)
        found = _FOUND.get(kind) or (span.text if span.text[0] in "'\"" else f"'{span.text}'")
        if kind != tokens.kinds[self.first]:
            found = f"a comma and {found}"
        return ModelError(f"expected {self.message}, but found {found}", span, *self.hints)


class Incomplete(Fault):
    """A fault in which the items from `first` to `last` do not divide into records of `width`."""

    def __init__(self, first: int, last: int, width: int, name: str, layout: str) -> None:
        super().__init__(first, name, last=last)
        self.width, self.layout = int(width), layout

    def error(self, tokens: DataTokens) -> ModelError:
        starts, ends = tokens.places.offsets(self.first, self.last + 1)
        source = tokens.places.source
        count = len(starts) % self.width
        first, what = len(starts) - count, "the last record"
        # Records seldom straddle lines, so the first line that breaks the rhythm is the culprit.
        line_starts = _line_starts(source.text, starts)
        counts = np.diff(line_starts, append=len(starts))
        is_odd = counts % self.width != 0
        if len(counts) > 1 and 2 * is_odd.sum() <= len(counts):
            line = is_odd.argmax()
            first, count, what = line_starts[line], int(counts[line]), "this line"
        return ModelError(
            f"{what} of {self.message} has {counted(count, 'item')}, but a record has {self.width}",
            Span(source, int(starts[first]), int(ends[first + count - 1])),
            f"A record here is {self.layout}.",
        )


def _line_starts(text: str, starts: Rows) -> Rows:
    """Which of the tokens at these offsets are the first, or the first of their line."""
    characters = np.frombuffer(text[starts[0] : starts[-1]].encode("ascii", "replace"), np.uint8)
    breaks = (characters == ord("\n")).nonzero()[0] + starts[0]
    return np.unique(np.append(0, starts.searchsorted(breaks)))


def _faulty_token(span: Span) -> ModelError:
    text = span.source.text
    if NUMBER.fullmatch(span.text):
        try:
            number_value(span.text, span)
        except ModelError as error:
            return error
    width = 2 if text.startswith("/*", span.start) else 1
    span = Span(span.source, span.start, span.start + width)
    if span.text in ("/*", "'", '"') and (fault := lexical_error(span)):
        return fault
    if span.text == "=":
        return ModelError("a data block has no '='", span, "Did you mean :=?")
    hint = (
        "Data holds no expressions. Put a symbol in quotes unless it has only A-Z a-z 0-9 _ + - ."
    )
    return character_error(span, hint)


def missing_semicolon(
    model: CheckedModel, tokens: DataTokens, block: int, stop: int, *, has_failed: bool
) -> ModelError | None:
    """The error for a block that runs on into the next, whose heading is then read as data.

    The words of a heading may also be symbols, so more is asked of them in a block that is valid.
    """
    keywords = [*BLOCK_KINDS, "end"] if has_failed else [*BLOCK_KINDS]
    found = tokens.find(keywords, block + 2, stop)
    if not len(found):
        return None
    for token in found[tokens.letters[found - 1] | LOWER_CASE != Kind.SEMICOLON].tolist():
        if _is_heading(model, tokens, token, has_failed):
            span = tokens.places.span(token)
            if span.text[0] not in "'\"":
                hint = f"Without it, line {span.line} is read as more data, from '{span.text}' on."
                return ModelError("';' is missing after this", tokens.places.span(token - 1), hint)
    return None


def _is_heading(model: CheckedModel, tokens: DataTokens, token: int, has_failed: bool) -> bool:
    keyword, name = tokens.word(token), tokens.word(token + 1)
    kinds = tokens.kinds
    if keyword == "end":
        return (
            kinds[token + 1] in (Kind.SEMICOLON, Kind.END_OF_FILE)
            and kinds[token + 2] == Kind.END_OF_FILE
        )
    if not isinstance(model.declarations.get(name), BLOCK_KINDS[keyword]):
        is_tabbing = keyword == "param" and (kinds[token + 1] == Kind.COLON or name == "default")
        return is_tabbing and has_failed
    has_default = tokens.word(token + 2) == "default"
    if has_failed:
        if kinds[token + 2] != Kind.VALUE or has_default:
            return True
        span = tokens.places.span(token)
        return not span.line_text[: span.column - 1].strip()  # it opens its line
    if kinds[token + (4 if has_default else 2)] != Kind.ASSIGN:
        return False
    while kinds[token] | LOWER_CASE == Kind.VALUE and token:
        token -= 1
    heads_a_table = kinds[token] | LOWER_CASE in (Kind.COLON, Kind.TRANSPOSE)
    return not heads_a_table
