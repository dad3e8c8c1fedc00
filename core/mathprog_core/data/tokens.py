"""A data section as two flat arrays, with a kind and a code for each token.

The text is scanned a chunk at a time.
The kind of each token is one letter, so that a regular expression can check a block's grammar:

    v  a number or a symbol    h  :     p  (    b  [    t  each token of (tr)
    s  *                       a  :=    q  )    d  ]    x  a faulty token
    c  ,                       e  ;                     z  the end of the file

Each comma is then dropped, and the letter after it put in upper case:

    param cost := [Lyon,*] Paris 4;    becomes    vvabvSdvve
"""

import re
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial, reduce
from itertools import chain, compress
from operator import or_
from typing import NamedTuple

import numpy as np

from mathprog_core.data.codes import TOO_LARGE, NumberCodes, Spellings, may_be_number
from mathprog_core.parsing.lexer import COMMENT, INVISIBLE, STRING, string_value
from mathprog_core.source import Source, Span
from mathprog_core.store.arrays import Array, Codes, Mask, Rows, keep_working_memory, unroll
from mathprog_core.store.packing import LONGEST, Words
from mathprog_core.store.symbols import FIRST_INTERNED, Symbol, Symbols
from mathprog_core.text import length_bound, pieces

MARGIN = LONGEST
"""Blanks on both sides of a chunk's bytes, so that whole words can be read around any token."""

_BLANK, _QUOTED = b" '"
_NONE = np.empty(0, np.intp)
_FEW_MARKS = 200  # bytes for each delimiter
_PADDING = b"\n".rjust(MARGIN)  # only an open comment runs on to the end of it
_UNICODE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + INVISIBLE
LOWER_CASE = 0x20
"""The bit that a kind lacks when its token follows a comma."""

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

_LOOKAHEAD = 4
BATCH_SIZE = 1 << 14
"""Tokens or records that are handled at a time, so that temporary arrays stay small."""


class Kind:
    """The letters, as plain integers for the sake of speed."""

    VALUE, STAR, COLON, ASSIGN, SEMICOLON, COMMA = b"vshaec"
    TUPLE_OPEN, TUPLE_CLOSE, SLICE_OPEN, SLICE_CLOSE = b"pqbd"
    TRANSPOSE, FAULTY, END_OF_FILE = b"txz"


def _kinds_of_bytes() -> bytes:
    kinds = bytearray(Kind.VALUE if bytes([byte]).isalnum() else Kind.FAULTY for byte in range(256))
    others = dict(zip(b"*:;,()[]", b"shecpqbd", strict=True))
    others |= dict.fromkeys(b"_+-.", Kind.VALUE) | dict.fromkeys(b" \t\n\r\v\f", _BLANK)
    for byte, kind in others.items():
        kinds[byte] = kind
    kinds[0x80:0xC0] = [_BLANK] * 0x40  # the rest of a character: it is one token at most
    return bytes(kinds)


_KINDS_OF_BYTES = _kinds_of_bytes()


class Chunk(NamedTuple):
    """The tokens of `text[start:end]`, as offsets into its UTF-8 `content` within the margins."""

    start: int
    end: int
    content: bytes
    kinds: Array
    starts: Rows
    ends: Rows

    def text_offsets(self, offsets: Rows) -> Rows:
        """Offsets into `content` as offsets into the text."""
        if not self.content.isascii():
            is_continuation = np.frombuffer(self.content, np.uint8) & 0xC0 == 0x80
            offsets = offsets - is_continuation.nonzero()[0].searchsorted(offsets)
        return offsets + (self.start - MARGIN)


def scan(pieces: Iterable[str], start: int) -> Iterator[Chunk]:
    """The tokens of a text that is given in pieces, the first of which is at offset `start`."""
    waiting: list[str] = []
    is_in_comment = False
    for piece in pieces:
        cut = piece.rfind("\n") + 1 or _safe_space(waiting, piece)
        if not cut or (is_in_comment and "*/" not in waiting[-1][-1:] + piece):
            waiting.append(piece)
            continue
        text = "".join([*waiting, piece[:cut]])
        chunk = scan_chunk(text, start)
        is_in_comment = len(chunk.starts) > 0 and chunk.content.startswith(b"/*", chunk.starts[-1])
        if is_in_comment:
            waiting = [text + piece[cut:]]
        else:
            yield chunk
            start, waiting = chunk.end, [piece[cut:]]
    if any(waiting):
        yield scan_chunk("".join(waiting), start)


def _safe_space(waiting: list[str], piece: str) -> int:
    """Where a very long line may be cut, outside strings and comments; or 0."""
    if len(waiting) > 1:
        return 0
    cut = piece.rfind(" ") + 1
    line = "".join([*waiting, piece[:cut]])
    return 0 if any(mark in line for mark in '#/"') or line.count("'") % 2 else cut


def scan_chunk(text: str, start: int) -> Chunk:
    """The tokens of `text`, which stands at offset `start`. An open comment is a FAULTY one."""
    content = b"".join([_PADDING, text.encode(errors="surrogatepass"), _PADDING])
    openings, closings = _strings_and_comments(content)
    characters = np.frombuffer(content, np.uint8)
    kinds = np.frombuffer(bytearray(content).translate(_KINDS_OF_BYTES), np.uint8)
    if len(openings):
        kinds[unroll(openings, closings - openings)[1]] = _BLANK
        is_string = (characters[openings] == ord("'")) | (characters[openings] == ord('"'))
        kinds[openings[is_string]] = _QUOTED
        if closings[-1] == len(content):
            kinds[openings[-1]] = Kind.FAULTY
    if b"=" in content:
        colons = (kinds == Kind.COLON).nonzero()[0]
        assignments = colons[characters[colons + 1] == ord("=")]
        kinds[assignments], kinds[assignments + 1] = Kind.ASSIGN, _BLANK
    starts, ends = _token_bounds(kinds)
    kinds = kinds.take(starts)
    if len(openings):
        strings = (kinds == _QUOTED).nonzero()[0]
        kinds[strings], ends[strings] = Kind.VALUE, closings[is_string]
    return Chunk(start, start + len(text), content, kinds, starts, ends)


_scan_again = lru_cache(1)(scan_chunk)  # the next fault is often in the same chunk


def _token_bounds(kinds: Array) -> tuple[Rows, Rows]:
    """A run of VALUE bytes is a token, and so is every other byte that is not blank."""
    is_word, is_token = kinds == Kind.VALUE, kinds != _BLANK
    is_edge = np.zeros(len(kinds), bool)
    np.not_equal(is_word[1:], is_word[:-1], out=is_edge[1:])
    is_mark = is_token ^ is_word
    mark_count = np.count_nonzero(is_mark)
    if mark_count * _FEW_MARKS > len(kinds):
        starts = (is_edge & is_word | is_mark).nonzero()[0]
        is_edge[1:] &= is_word[:-1]
        is_edge[1:] |= is_mark[:-1]
        return starts, is_edge.nonzero()[0]
    bounds = is_edge.nonzero()[0]  # one search finds both ends of each word
    if mark_count:
        marks = is_mark.nonzero()[0]
        bounds = np.concatenate([bounds, marks, marks + 1])
        bounds.sort(kind="stable")  # it merges three runs
    return bounds[::2].copy(), bounds[1::2].copy()


def _strings_and_comments(content: bytes) -> tuple[Rows, Rows]:
    """Where each begins and ends. A space outside ASCII counts as a comment."""
    quotes = [quote for quote in b"'\"" if quote in content]
    if not quotes and b"#" not in content and b"/" not in content and content.isascii():
        return _NONE, _NONE
    if len(quotes) == 1 and (strings := _paired_quotes(content, quotes[0])):
        return strings
    matches = _string_or_comment(content.isascii()).finditer(content)
    spans = np.fromiter(chain.from_iterable(map(re.Match.span, matches)), np.intp)
    return spans[::2], spans[1::2]


def _paired_quotes(content: bytes, quote: int) -> tuple[Rows, Rows] | None:
    """The strings, if taking the quotes two by two leaves nothing in doubt."""
    characters = np.frombuffer(content, np.uint8)
    places = (characters == quote).nonzero()[0]
    if len(places) % 2 or (places.searchsorted((characters == ord("\n")).nonzero()[0]) & 1).any():
        return None
    is_special = (characters == ord("#")) | (characters == ord("/")) | (characters > 127)
    if not (places.searchsorted(is_special.nonzero()[0]) & 1).all():
        return None
    openings, closings = places[::2], places[1::2] + 1
    is_apart = openings[1:] != closings[:-1]  # or else a doubled quote joins the two
    return openings[np.append(True, is_apart)], closings[np.append(is_apart, True)]


@cache
def _string_or_comment(is_ascii: bool) -> re.Pattern[bytes]:
    spaces = [] if is_ascii else [*_UNICODE_SPACES, *map(chr, range(0x2000, 0x200B))]
    return re.compile("|".join([COMMENT, STRING, r"/\*(?s:.*)", *spaces]).encode())


def batches(start: int, stop: int, size: int = 0) -> Iterator[slice]:
    size = size or BATCH_SIZE
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def where(test: Callable[[slice], Mask], start: int, stop: int) -> Rows:
    """The tokens in a range that pass a test, which is given a batch at a time."""
    parts = batches(start, stop, 8 * BATCH_SIZE)
    return np.concatenate([_NONE, *(test(part).nonzero()[0] + part.start for part in parts)])


class TokenFinder:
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
            chunk = _scan_again(self.source.text[start:end], start)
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


class DataTokens:
    """The tokens of a data section.

    `kinds` has their letters, and `letters` is the same memory as an array. A value's code is that
    of `Symbols`, or for a number that of `NumberCodes`.
    """

    def __init__(self, source: Source, start: int, symbols: Symbols) -> None:
        self.symbols = symbols
        self.places = TokenFinder(source, start)
        self.numbers, self._spellings = NumberCodes(), Spellings()
        # Only the part that is written to takes up memory, and growing would leave holes.
        codes = np.empty(length_bound(source) - start + _LOOKAHEAD, np.int32)
        kinds = np.empty(len(codes), np.uint8)
        follows_comma = False
        keep_working_memory()
        for chunk in scan(pieces(source, start), start):
            if len(chunk.kinds):
                new = self._encode(chunk)
                is_kept, follows_comma = _absorb_commas(chunk.kinds, follows_comma)
                before = self.places.count
                self.places.add(chunk, is_kept)
                kept = slice(None) if is_kept.all() else is_kept.nonzero()[0]
                codes[before : self.places.count] = new[kept]
                kinds[before : self.places.count] = chunk.kinds[kept]
        kinds[self.places.count :][:_LOOKAHEAD] = Kind.END_OF_FILE
        self.kinds = bytearray(kinds[: self.places.count + _LOOKAHEAD].data)
        self.letters: Array = np.frombuffer(self.kinds, np.uint8)
        codes.resize(len(self.kinds), refcheck=False)
        self.codes: Codes = codes
        self.codes[-_LOOKAHEAD:] = 0
        self._mark_transpositions()

    def symbol(self, token: int) -> Symbol:
        code = int(self.codes[token])
        if code <= -FIRST_INTERNED:
            return float(self.numbers.decode(self.codes[token : token + 1])[0])
        return self.symbols.value(code)

    def word(self, token: int) -> str:
        """The token's text if it is a string, with or without quotes; else nothing."""
        symbol = self.symbol(token) if self.kinds[token] | LOWER_CASE == Kind.VALUE else ""
        return symbol if isinstance(symbol, str) else ""

    def find(self, words: list[str], start: int, stop: int) -> Rows:
        """The tokens in a range that are one of these words."""
        codes = list(map(self.symbols.code, words))
        return where(lambda part: reduce(or_, map(self.codes[part].__eq__, codes)), start, stop)

    def interned(self, codes: Codes) -> Codes:
        """The codes as `Symbols` has them."""
        if codes.min(initial=0) > -FIRST_INTERNED:
            return codes
        codes, is_fraction = codes.copy(), codes <= -FIRST_INTERNED
        codes[is_fraction] = self.symbols.encode_numbers(self.numbers.decode(codes[is_fraction]))
        return codes

    def _encode(self, chunk: Chunk) -> Codes:
        content = chunk.content
        codes = np.zeros(len(chunk.kinds), np.int32)
        first = np.frombuffer(content, np.uint8).take(chunk.starts)
        is_pending = chunk.kinds == Kind.VALUE
        tried = (is_pending & may_be_number(first)).nonzero()[0]
        if len(tried):
            # Where most tokens may be numbers, picking them out costs more than trying all.
            some = slice(None) if 5 * len(tried) > 4 * len(codes) else tried
            found, is_decimal = self.numbers.read(
                content, chunk.starts[some], chunk.ends[some], first[some]
            )
            is_decimal &= is_pending[some]
            codes[some] = found * is_decimal
            is_pending[some] ^= is_decimal
        if len(rest := is_pending.nonzero()[0]):
            starts, ends = chunk.starts.take(rest), chunk.ends.take(rest)
            codes[rest] = self._spellings.codes(
                content, starts, ends, partial(self._encode_new, content)
            )
            chunk.kinds[codes == TOO_LARGE] = Kind.FAULTY
        return codes

    def _encode_new(self, content: bytes, starts: Rows, lengths: Rows, words: Words) -> Codes:
        first = np.frombuffer(content, np.uint8).take(starts)
        is_name = (first > ord("9")) & (lengths <= LONGEST)  # neither quoted nor a number
        if is_name.all():
            return self.symbols.load_words(words)
        codes, rest = np.empty(len(starts), np.int32), ~is_name
        codes[is_name] = self.symbols.load_words(words[:, is_name])
        codes[rest] = self._encode_texts(_texts(content, starts[rest], lengths[rest]), first[rest])
        return codes

    def _encode_texts(self, texts: list[str], first: Array) -> Codes:
        """Codes of tokens that begin with the bytes `first`."""
        codes = np.empty(len(texts), np.int32)
        is_quoted = first <= ord("'")
        is_number = ~is_quoted & (first <= ord("9"))
        if is_number.any():
            found, is_number[is_number.copy()] = self._encode_numbers(_chosen(texts, is_number))
            codes[is_number] = found
        if is_quoted.any():
            strings = list(map(string_value, _chosen(texts, is_quoted)))
            codes[is_quoted] = self.symbols.load_texts(strings)
        is_bare = ~(is_quoted | is_number)
        codes[is_bare] = self.symbols.load_texts(_chosen(texts, is_bare))
        return codes

    def _encode_numbers(self, texts: list[str]) -> tuple[Codes, Mask]:
        """The codes of those texts that are numbers, and which these are."""
        is_number = np.ones(len(texts), bool)
        try:
            if "".join(texts).encode().translate(None, b"0123456789+-.eE"):
                raise ValueError  # Python would also take 1_0 and -inf
            numbers = np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            is_number = np.fromiter(map(bool, map(NUMBER.fullmatch, texts)), bool, len(texts))
            numbers = np.fromiter(map(float, _chosen(texts, is_number)), float)
        numbers[abs(numbers) < sys.float_info.min] = 0
        return np.where(np.isinf(numbers), TOO_LARGE, self.numbers.encode(numbers)), is_number

    def _mark_transpositions(self) -> None:
        """Give the kind TRANSPOSE to the three tokens of each `(tr)`."""
        places = self.find(["tr"], 0, len(self.codes))
        around = self.letters[places[:, None] + np.arange(-1, 2)]
        around[:, 0] |= LOWER_CASE
        places = places[(around == [Kind.TUPLE_OPEN, Kind.VALUE, Kind.TUPLE_CLOSE]).all(axis=1)]
        self.letters[places - 1] += Kind.TRANSPOSE - Kind.TUPLE_OPEN
        self.letters[places] = self.letters[places + 1] = Kind.TRANSPOSE


def _texts(content: bytes, starts: Rows, lengths: Rows) -> list[str]:
    sizes = lengths + 1
    lines = np.frombuffer(content, np.uint8).take(unroll(starts, sizes)[1])
    lines[sizes.cumsum() - 1] = ord("\n")
    return lines.tobytes().decode(errors="surrogatepass").split("\n")[:-1]


def _chosen(texts: list[str], is_chosen: Mask) -> list[str]:
    return texts if is_chosen.all() else list(compress(texts, is_chosen.tolist()))


def _absorb_commas(kinds: Array, follows_comma: bool) -> tuple[Mask, bool]:
    """Mark the tokens after commas. Returns which tokens stay, and whether the last was a comma.

    A comma after a comma stays, for the grammar to refuse.
    """
    is_comma = kinds == Kind.COMMA
    is_after_comma = np.empty_like(is_comma)
    is_after_comma[0], is_after_comma[1:] = follows_comma, is_comma[:-1]
    kinds -= is_after_comma.view(np.uint8) * LOWER_CASE
    return ~is_comma | is_after_comma, bool(is_comma[-1])
