"""Finds where the tokens of a data section begin and end, a chunk of text at a time.

The kind of each token is one letter, so that a regular expression can check a block's grammar:

    v  a number or a symbol    h  :     p  (    b  [    t  each token of (tr)
    s  *                       a  :=    q  )    d  ]    x  a faulty token
    c  ,                       e  ;                     z  the end of the file

`tokens` then drops each comma, and puts the letter after it in upper case:

    param cost := [Lyon,*] Paris 4;    becomes    vvabvSdvve
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from mathprog_core.parsing.lexer import COMMENT, INVISIBLE, STRING
from mathprog_core.store.arrays import Array, Rows, unroll
from mathprog_core.store.packing import LONGEST

MARGIN = LONGEST
"""Blanks on both sides of a chunk's bytes, so that whole words can be read around any token."""

_BLANK, _QUOTED = b" '"
_FEW_MARKS = 200  # bytes for each delimiter
_PADDING = b"\n".rjust(MARGIN)  # only an open comment runs on to the end of it
_UNICODE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + INVISIBLE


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
        return np.empty(0, np.intp), np.empty(0, np.intp)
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
