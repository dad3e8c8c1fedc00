"""Whole-column work on fields as machine words: finding the distinct ones, parsing decimals."""

from itertools import count

import numpy as np

from mathprog_drivers.csv.scanning import LONGEST_PACKED, Array, Cells

_FEW = 150  # records; below this, NumPy's overhead is more than it saves
_BYTE_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)
_MIXER = 0x9E3779B97F4A7C15
_MOST_DIGITS = 19  # that always fit 64 bits
_POWERS_OF_TEN = np.array([10**power for power in range(_MOST_DIGITS + 1)], np.uint64)
_HAS_WIDE_FLOATS = np.dtype(np.longdouble).itemsize > 8 and np.longdouble(2**63) + 1 > 2**63


def distinct_texts(cells: Cells) -> tuple[list[str], Array]:
    """The different fields, and for each record its field's place among them."""
    words = _words(cells)
    if words is None:
        slices = map(slice, cells.starts.tolist(), cells.ends.tolist())
        fields = list(map(cells.text.__getitem__, slices))
        places = dict(zip(dict.fromkeys(fields), count()))
        indices = np.fromiter(map(places.__getitem__, fields), np.intp, len(fields))
        return _decoded(list(places)), indices
    leaders = _leaders(words)
    chosen = (leaders == np.arange(len(leaders))).nonzero()[0]
    numbering = np.empty(len(leaders), np.intp)
    numbering[chosen] = np.arange(len(chosen))
    packed = np.stack([word[chosen] for word in words], axis=1).astype("<u8", copy=False)
    return _decoded(packed.view(f"S{8 * len(words)}").ravel().tolist()), numbering[leaders]


def plain_decimals(cells: Cells, mark: str | None) -> tuple[Array, Array] | None:
    """Each field's value, and whether it is not a plain `-12.5`, so that its value means nothing.

    None if this is not worth trying. An empty field gives NaN. With no `mark`, only whole numbers
    are plain.
    """
    lengths = cells.ends - cells.starts
    words = _words(cells)
    if words is None:
        return None
    size = len(lengths)
    rows = np.stack(words, axis=1).astype("<u8", copy=False).view(np.uint8)
    mantissas = np.zeros(size, np.uint64)
    digit_counts, marks, decimals = np.zeros((3, size), np.uint8)
    for chars in np.ascontiguousarray(rows[:, : lengths.max()].T):
        digits = chars - np.uint8(ord("0"))
        is_digit = digits < 10
        mantissas *= is_digit * np.uint8(9) + np.uint8(1)
        mantissas += digits * is_digit
        digit_counts += is_digit
        decimals += is_digit & (marks > 0)
        if mark:
            marks += chars == ord(mark)
    negative = rows[:, 0] == ord("-")
    others = (digit_counts + marks + negative != lengths) | (marks > 1)
    others |= (digit_counts == 0) | (digit_counts > _MOST_DIGITS)
    divisors = _POWERS_OF_TEN.take(decimals, mode="clip")
    numbers = mantissas / divisors  # correctly rounded while both are exact as doubles
    if (long := ((mantissas > 2**53) & ~others).nonzero()[0]).size:
        numbers[long], others[long] = _wide_quotients(mantissas[long], divisors[long])
    np.subtract(0.0, numbers, out=numbers, where=negative)
    if not lengths.all():
        numbers[lengths == 0], others[lengths == 0] = np.nan, False
    return numbers, others


def _wide_quotients(mantissas: Array, divisors: Array) -> tuple[Array, Array]:
    """Rounding twice goes wrong only if the first lands just between two doubles: say where."""
    wide = mantissas.astype(np.longdouble) / divisors.astype(np.longdouble)
    numbers = wide.astype(float)
    error, gap = abs((wide - numbers).astype(float)), np.spacing(numbers)
    return numbers, (error * 2 == gap) | (error * 4 == gap) | (not _HAS_WIDE_FLOATS)


def _words(cells: Cells) -> list[Array] | None:
    """Bytes 0-7 of every field, then bytes 8-15 and so on, with zeros past a field's end."""
    if len(cells.starts) < _FEW:
        return None
    lengths = cells.ends - cells.starts
    longest = int(lengths.max())
    if longest > LONGEST_PACKED:
        return None
    at_each_byte: Array = np.ndarray(len(cells.text) - 7, "<u8", cells.text, strides=(1,))
    return [
        at_each_byte[cells.starts + offset] & _BYTE_MASKS.take(lengths - offset, mode="clip")
        for offset in range(0, max(longest, 1), 8)
    ]


def _leaders(words: list[Array]) -> Array:
    """For each record, one record that stands for all with the same words.

    Records claim the slots of a hash table; those that lose to a different text try again.
    """
    size = len(words[0])
    bits = size.bit_length() + 1
    slots = np.empty(1 << bits, np.int32)
    leaders = np.empty(size, np.intp)
    pending = np.arange(size)
    rest, mixer = words, _MIXER
    while len(pending):
        hashes = np.zeros(len(pending), np.uint64)
        for word in rest:
            hashes ^= word
            hashes ^= hashes >> np.uint64(32)
            hashes *= np.uint64(mixer)
        places = (hashes >> np.uint64(64 - bits)).view(np.int64)
        slots[places] = pending
        winners = leaders[pending] = slots[places].astype(np.intp)
        lost = np.logical_or.reduce([a[winners] != b for a, b in zip(words, rest, strict=True)])
        pending, rest = pending[lost], [word[lost] for word in rest]
        mixer = mixer * _MIXER % 2**64
    return leaders


def _decoded(fields: list[bytes]) -> list[str]:
    return b"\0".join(fields).decode().split("\0")
