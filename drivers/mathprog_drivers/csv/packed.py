"""Finds the distinct fields of a column, by comparing them as machine words."""

from functools import cache, reduce
from itertools import count

import numpy as np

from mathprog_drivers.csv.scanning import FEW_RECORDS, LONGEST_PACKED, Array, Cells

_MIXER = 0x9E3779B97F4A7C15


def _flags(characters: bytes) -> Array:
    flags = np.zeros(256, bool)
    flags[list(characters)] = True
    return flags


_SPACES = [space.encode() for space in filter(str.isspace, map(chr, range(0x3001)))]
_NARROW_SPACES = b"".join(space for space in _SPACES if space.isascii())
_WIDE_SPACES = [space for space in _SPACES if not space.isascii()]
_IS_BLANK = _flags(_NARROW_SPACES)
_OPENS_NO_BARE_TEXT = _flags(b"\0\"'" + _NARROW_SPACES)
_OPENS_WIDE_SPACE = _flags(b"".join(space[:1] for space in _WIDE_SPACES))
_CLOSES_WIDE_SPACE = _flags(b"".join(space[-1:] for space in _WIDE_SPACES))
_OPENS_NUMBER = _flags(b"+-.,0123456789")
_IS_IN_NUMBER = _flags(b"+-.,0123456789eE\0")


def distinct_texts(cells: Cells) -> tuple[list[str], Array]:
    """The different fields, and for each record its field's place among them."""
    found = distinct_strings(cells)
    if found is None:
        slices = map(slice, cells.starts.tolist(), cells.ends.tolist())
        fields = list(map(cells.text.__getitem__, slices))
        places = dict(zip(dict.fromkeys(fields), count()))
        indices = np.fromiter(map(places.__getitem__, fields), np.intp, len(fields))
        return _decoded(list(places)), indices
    return decoded_strings(found[0]), found[1]


def distinct_strings(cells: Cells) -> tuple[Array, Array] | None:
    """As `distinct_texts`, in an array of byte strings. None if this is not worth trying."""
    words = _words(cells)
    if words is None:
        return None
    leaders = _leaders(words)
    chosen = (leaders == np.arange(len(leaders))).nonzero()[0]
    numbering = np.empty(len(leaders), np.intp)
    numbering[chosen] = np.arange(len(chosen))
    packed = words.view(f"S{8 * words.shape[1]}").ravel().take(chosen)
    return packed, numbering.take(leaders)


def decoded_strings(strings: Array) -> list[str]:
    return _decoded(strings.tolist())


def are_bare_texts(strings: Array) -> bool:
    """Whether each of these byte strings surely means the text that it spells."""
    rows = strings.view(np.uint8).reshape(len(strings), -1)
    firsts = rows[:, 0]
    lasts = rows[np.arange(len(rows)), np.strings.str_len(strings) - 1]
    if _OPENS_NO_BARE_TEXT.take(firsts).any() or _IS_BLANK.take(lasts).any():
        return False
    if _has_wide_space(strings[_OPENS_WIDE_SPACE.take(firsts) | _CLOSES_WIDE_SPACE.take(lasts)]):
        return False
    if not (may_be_number := _OPENS_NUMBER.take(firsts)).any():
        return True
    rows = rows[may_be_number]
    is_text = ~_IS_IN_NUMBER.take(rows)
    is_text[:, 1:] |= (rows[:, 1:] == ord("-")) & (rows[:, :-1] | 0x20 != ord("e"))  # as in a date
    return bool(is_text.any(axis=1).all())


def _has_wide_space(strings: Array) -> bool:
    """Whether any begins or ends with a space outside ASCII, such as the no-break one."""
    content = strings.tobytes()
    return any(
        (np.strings.startswith(strings, space) | np.strings.endswith(strings, space)).any()
        for space in _WIDE_SPACES
        if space in content
    )


def _words(cells: Cells) -> "Array | None":
    """A row of 64-bit words for each field, with zeros past its end."""
    if len(cells.starts) < FEW_RECORDS:
        return None
    lengths = cells.ends - cells.starts
    longest = int(lengths.max())
    if longest > LONGEST_PACKED:
        return None
    width = max(8, longest + -longest % 8)
    at_each_byte: Array = np.ndarray(len(cells.text) - width, f"V{width}", cells.text, strides=(1,))
    words: Array = at_each_byte[cells.starts].view(np.uint64).reshape(len(lengths), -1)
    words &= _masks(width).take(lengths, axis=0)
    return words


@cache
def _masks(width: int) -> Array:
    """Row k keeps the first k bytes."""
    return (np.tri(width + 1, width, -1, np.uint8) * np.uint8(255)).view(np.uint64)


def _leaders(words: Array, mixer: int = _MIXER) -> Array:
    """For each row, one row that stands for all with the same words.

    Rows claim the slots of a hash table; those that lose to a different text try again.
    """
    size = len(words)
    bits = size.bit_length() + 1
    hashes = words[:, 0] * np.uint64(mixer)
    for column in words.T[1:]:
        hashes ^= hashes >> np.uint64(32)
        hashes += column
        hashes *= np.uint64(mixer)
    hashes >>= np.uint64(64 - bits)
    places = hashes.view(np.int64)
    slots = np.empty(1 << bits, np.intp)
    slots[places] = np.arange(size)
    leaders: Array = slots.take(places)
    differs = (words.take(leaders, axis=0) != words).T
    if (lost := reduce(np.logical_or, differs).nonzero()[0]).size:
        leaders[lost] = lost[_leaders(words.take(lost, axis=0), mixer * _MIXER % 2**64)]
    return leaders


def _decoded(fields: list[bytes]) -> list[str]:
    return b"\0".join(fields).decode().split("\0")
