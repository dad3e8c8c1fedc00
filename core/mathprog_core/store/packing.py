"""Short texts as machine words, so that NumPy can hash and compare many at once.

`Words` has a column for each text: its UTF-8 bytes, eight to a row, with zeros after the end.
"""

from collections.abc import Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from mathprog_core.store.arrays import Array, Mask, Rows

Words: TypeAlias = Array  # uint64

WORD = 8
LONGEST = 64
"""The bytes of a text that can be packed. Such a text also holds no NUL."""

_HASH_FACTOR = 0x9E3779B97F4A7C15
_FIRST_BYTES = (np.tri(LONGEST + 1, LONGEST, -1, np.uint8) * np.uint8(255)).view(np.uint64)


def words_at(content: bytes, starts: Rows, lengths: Rows, longest: int) -> Words:
    """Stretches of `content`, with room for `longest` bytes. As many must follow each start."""
    count = max(1, -(-min(longest, LONGEST) // WORD))
    size = count * WORD
    at_each_byte: Array = np.ndarray(len(content) - size, f"V{size}", content, strides=(1,))
    words: Array = at_each_byte[starts].view(np.uint64).reshape(-1, count)
    words &= _FIRST_BYTES[:, :count].take(lengths, axis=0, mode="clip")
    return words.T


def packed(texts: Sequence[str]) -> tuple[Words, Mask]:
    """The words of those texts that can be packed, and which these are."""
    joined = "\0".join([*texts, ""])
    if joined.count("\0") > len(texts):
        too_long = " " * (LONGEST + 1)
        return packed([too_long if "\0" in text else text for text in texts])
    content = joined.encode(errors="surrogatepass") + b" " * (LONGEST + 1)
    ends = (np.frombuffer(content, np.uint8) == 0).nonzero()[0]
    lengths = np.diff(ends, prepend=-1) - 1
    fits = lengths <= LONGEST
    ends, lengths = ends[fits], lengths[fits]
    return words_at(content, ends - lengths, lengths, int(lengths.max(initial=0))), fits


def packed_bytes(strings: Array) -> Words | None:
    """The words of an array of byte strings, if all are UTF-8 and can be packed."""
    if strings.itemsize > LONGEST:
        return None
    count = max(1, -(-strings.itemsize // WORD))
    strings = np.ascontiguousarray(strings, f"S{count * WORD}")
    characters = strings.view(np.uint8)
    if np.count_nonzero(characters) != np.strings.str_len(strings).sum():
        return None
    if characters.max(initial=0) > 127:
        try:
            strings.astype(f"S{count * WORD + 1}").tobytes().decode()  # a zero keeps them apart
        except UnicodeDecodeError:
            return None
    return strings.view(np.uint64).reshape(-1, count).T


def byte_strings(texts: Sequence[str]) -> Array | None:
    """The texts as an array of UTF-8 byte strings, if all can be packed."""
    words, fits = packed(texts)
    if not fits.all():
        return None
    strings = as_strings(words)
    return strings.astype(f"S{np.strings.str_len(strings).max(initial=1)}")


def as_strings(words: Words) -> Array:
    return np.ascontiguousarray(words.T).view(f"S{len(words) * WORD}").ravel()


def unpacked(words: Words) -> list[str]:
    if not words.size:
        return []
    return b"\0".join(as_strings(words).tolist()).decode(errors="surrogatepass").split("\0")


def hashes(words: Words | Sequence[Array], bits: int, factor: int = _HASH_FACTOR) -> Rows:
    """The last words come first, so that words of zeros make no difference."""
    mixed: Array = words[-1] * factor
    for word in words[-2::-1]:
        mixed ^= mixed >> 29
        mixed ^= word
        mixed *= factor
    mixed >>= 64 - bits
    return mixed.view(np.int64)


def leaders(words: Words, factor: int = _HASH_FACTOR) -> Rows:
    """For each text, the place of one that stands for all equal ones.

    Texts claim the slots of a hash table; those that lose to a different text try again.
    """
    size = words.shape[1]
    places = hashes(words, bits := size.bit_length() + 1, factor)
    slots = np.empty(1 << bits, np.intp)
    slots[places] = np.arange(size)
    found: Rows = slots.take(places)
    differs = words != words.T.take(found, axis=0).T
    if (lost := reduce(np.logical_or, differs).nonzero()[0]).size:
        found[lost] = lost[leaders(words.T.take(lost, axis=0).T, factor * _HASH_FACTOR % 2**64)]
    return found
