"""A data section as two flat arrays, with a kind and a code for each token."""

import re
import sys
from bisect import bisect_right
from collections.abc import Iterator
from functools import reduce
from itertools import compress
from operator import or_

import numpy as np

from mathprog_core.data import conversion
from mathprog_core.data.scanning import (
    COMMA,
    END_OF_FILE,
    FAULTY,
    TRANSPOSE,
    VALUE,
    Chunk,
    scan,
    scan_chunk,
)
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array, Codes, Mask, Numbers, Rows
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, Symbols
from mathprog_core.syntax.lexer import string_value
from mathprog_core.text import pieces

LOWER_CASE = 0x20
"""The bit that a kind lacks when its token follows a comma."""

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

_FIRST_FRACTION = -2 * FIRST_INTERNED
_LOOKAHEAD = 4
_WORKING_MEMORY = 2_000_000
BATCH_SIZE = 1 << 15
"""Tokens or records that are handled at a time, so that temporary arrays stay small."""


def batches(start: int, stop: int) -> Iterator[slice]:
    return (slice(at, min(at + BATCH_SIZE, stop)) for at in range(start, stop, BATCH_SIZE))


class Places:
    """Finds tokens in the text again, by scanning their chunks once more."""

    def __init__(self, source: Source, start: int) -> None:
        self.source = source
        self.count = 0
        self._start = start
        self._first_tokens: list[int] = []
        self._chunks: list[tuple[int, int, Rows]] = []

    def add(self, chunk: Chunk, is_kept: Mask) -> None:
        if count := int(np.count_nonzero(is_kept)):
            self._first_tokens.append(self.count)
            self._chunks.append((chunk.start, chunk.end, np.packbits(is_kept)))
            self.count += count

    def offsets(self, first: int, stop: int) -> tuple[Rows, Rows]:
        """Where the tokens from `first` up to `stop` start and end in the text."""
        low, high = (bisect_right(self._first_tokens, token) - 1 for token in (first, stop - 1))
        starts, ends = [], []
        for start, end, kept_bits in self._chunks[low : high + 1]:
            chunk = scan_chunk(self.source.text[start:end], start)
            kept = np.unpackbits(kept_bits).nonzero()[0]
            starts.append(chunk.text_offsets(chunk.starts[kept]))
            ends.append(chunk.text_offsets(chunk.ends[kept]))
        wanted = slice(first - self._first_tokens[low], stop - self._first_tokens[low])
        return np.concatenate(starts)[wanted], np.concatenate(ends)[wanted]

    def span(self, first: int, last: int | None = None) -> Span:
        """The end of the file is shown at the last token."""
        last = min(first if last is None else last, self.count - 1)
        if last < 0:
            return Span(self.source, self._start, self._start)
        starts, ends = self.offsets(min(first, last), last + 1)
        return Span(self.source, int(starts[0]), int(ends[-1]))


class Tokens:
    """`kinds` has the letters of `scanning`, and `letters` is the same memory as an array.

    A comma is no token: it makes the next kind upper case. A value's code is that of `Symbols`,
    except that numbers which would be interned are kept aside, as most are never subscripts.
    """

    def __init__(self, source: Source, start: int, symbols: Symbols) -> None:
        self.symbols = symbols
        self.places = Places(source, start)
        self.kinds = bytearray()
        self._fraction_bytes = bytearray()
        code_bytes = bytearray()  # grows in place, where joining arrays would double the peak
        follows_comma = False
        # Once it has freed a block this large, glibc keeps the memory of each chunk's temporary
        # arrays for the next chunk, instead of fetching it from the system again.
        np.empty(_WORKING_MEMORY, np.uint8)
        for chunk in scan(pieces(source, start), start):
            if len(chunk.kinds):
                codes = self._encode(chunk)
                is_kept, follows_comma = _absorb_commas(chunk.kinds, follows_comma)
                self.places.add(chunk, is_kept)
                kept = slice(None) if is_kept.all() else is_kept.nonzero()[0]
                self.kinds += chunk.kinds[kept].data
                code_bytes += codes[kept].data
        self.kinds += bytes([END_OF_FILE] * _LOOKAHEAD)
        code_bytes += bytes(4 * _LOOKAHEAD)
        self.letters: Array = np.frombuffer(self.kinds, np.uint8)
        self.codes: Codes = np.frombuffer(code_bytes, np.int32)
        self._fractions: Numbers = np.frombuffer(self._fraction_bytes, float)
        self._mark_transpositions()

    def symbol(self, token: int) -> Symbol:
        code = int(self.codes[token])
        if code <= -FIRST_INTERNED:
            return float(self._fractions[code - _FIRST_FRACTION])
        return self.symbols.value(code)

    def word(self, token: int) -> str:
        """The token's text if it is a string, with or without quotes; else nothing."""
        symbol = self.symbol(token) if self.kinds[token] | LOWER_CASE == VALUE else ""
        return symbol if isinstance(symbol, str) else ""

    def find(self, words: list[str], start: int, stop: int) -> Rows:
        """The tokens in a range that are one of these words."""
        codes, found = list(map(self.symbols.code, words)), [np.empty(0, np.intp)]
        for part in batches(start, stop):
            is_found = reduce(or_, (self.codes[part] == code for code in codes))
            found.append(is_found.nonzero()[0] + part.start)
        return np.concatenate(found)

    def numbers(self, codes: Codes) -> Numbers:
        """The values of the codes that are numbers."""
        numbers = codes.astype(float)
        if len(self._fractions):
            fractions = self._fractions.take(codes & (FIRST_INTERNED - 1), mode="clip")
            np.copyto(numbers, fractions, where=codes <= -FIRST_INTERNED)
        return numbers

    def interned(self, codes: Codes) -> Codes:
        """The codes as `Symbols` has them."""
        if codes.min(initial=0) > -FIRST_INTERNED:
            return codes
        codes, is_fraction = codes.copy(), codes <= -FIRST_INTERNED
        codes[is_fraction] = self.symbols.encode_numbers(self.numbers(codes[is_fraction]))
        return codes

    def _encode(self, chunk: Chunk) -> Codes:
        content = chunk.content
        codes = np.zeros(len(chunk.kinds), np.int32)
        first = np.frombuffer(content, np.uint8).take(chunk.starts)
        is_pending = chunk.kinds == VALUE
        tried = (is_pending & (first >= ord("+")) & (first <= ord("9"))).nonzero()[0]
        if len(tried):
            some = slice(None) if len(tried) == len(codes) else tried
            numbers, is_decimal = conversion.decimals(
                content, chunk.starts[some], chunk.ends[some], first[some]
            )
            if not is_decimal.all():
                numbers, some = numbers[is_decimal], tried[is_decimal]
            codes[some] = self._encode_numbers(numbers)
            is_pending[some] = False
        rest = is_pending.nonzero()[0]
        if len(rest):
            starts, ends = chunk.starts.take(rest), chunk.ends.take(rest)
            chosen, equals = conversion.representatives(content, starts, ends)
            texts = conversion.texts(content, starts[chosen], ends[chosen])
            chosen_codes, is_too_large = self._encode_texts(texts, first[rest[chosen]])
            codes[rest] = chosen_codes.take(equals)
            if is_too_large.any():
                chunk.kinds[rest[is_too_large[equals]]] = FAULTY
        return codes

    def _encode_numbers(self, numbers: Numbers) -> Codes:
        codes = numbers.clip(1 - FIRST_INTERNED, FIRST_INTERNED - 1).astype(np.int32)
        others = (codes != numbers).nonzero()[0]
        first = _FIRST_FRACTION + len(self._fraction_bytes) // numbers.itemsize
        codes[others] = np.arange(first, first + len(others), dtype=np.int32)
        self._fraction_bytes += numbers.take(others).data
        return codes

    def _encode_texts(self, texts: list[str], first: Array) -> tuple[Codes, Mask]:
        """Codes of tokens that begin with the bytes `first`, and which are too large a number."""
        codes, is_too_large = np.empty(len(texts), np.int32), np.zeros(len(texts), bool)
        is_quoted = first <= ord("'")
        is_number = ~is_quoted & (first <= ord("9"))
        if is_number.any():
            numbers, is_number[is_number.copy()] = _numbers_among(_chosen(texts, is_number))
            numbers[abs(numbers) < sys.float_info.min] = 0
            codes[is_number] = self._encode_numbers(numbers)
            is_too_large[is_number] = np.isinf(numbers)
        if is_quoted.any():
            strings = list(map(string_value, _chosen(texts, is_quoted)))
            codes[is_quoted] = self.symbols.encode_texts(strings)
        is_bare = ~(is_quoted | is_number)
        codes[is_bare] = self.symbols.encode_texts(_chosen(texts, is_bare))
        return codes, is_too_large

    def _mark_transpositions(self) -> None:
        """Give the kind TRANSPOSE to the three tokens of each `(tr)`."""
        places = self.find(["tr"], 0, len(self.codes))
        around = self.letters[places[:, None] + np.arange(-1, 2)]
        around[:, 0] |= LOWER_CASE
        places = places[(around == list(b"pvq")).all(axis=1)]
        self.letters[places - 1] += TRANSPOSE - ord("p")
        self.letters[places] = self.letters[places + 1] = TRANSPOSE


def _chosen(texts: list[str], is_chosen: Mask) -> list[str]:
    return texts if is_chosen.all() else list(compress(texts, is_chosen.tolist()))


def _numbers_among(texts: list[str]) -> tuple[Numbers, Mask]:
    is_number = np.ones(len(texts), bool)
    try:
        if "".join(texts).encode().translate(None, b"0123456789+-.eE"):
            raise ValueError  # Python would also take 1_0 and -inf
        return np.fromiter(map(float, texts), float, len(texts)), is_number
    except ValueError:
        is_number = np.fromiter(map(bool, map(NUMBER.fullmatch, texts)), bool, len(texts))
        return np.fromiter(map(float, _chosen(texts, is_number)), float), is_number


def _absorb_commas(kinds: Array, follows_comma: bool) -> tuple[Mask, bool]:
    """Mark the tokens after commas. Returns which tokens stay, and whether the last was a comma.

    A comma after a comma stays, for the grammar to refuse.
    """
    is_comma = kinds == COMMA
    is_after_comma = np.append(follows_comma, is_comma[:-1])
    kinds -= is_after_comma.view(np.uint8) * LOWER_CASE
    return ~is_comma | is_after_comma, bool(is_comma[-1])
