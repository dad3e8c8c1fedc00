"""Matches a table's headings to the names that its columns may have."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from mathprog_core.errors import TableError


class Role(NamedTuple):
    """A column that is looked for: its names, best first, and the set that it runs over."""

    names: Sequence[str]
    set_name: str = ""


def squeezed(name: str) -> str:
    """What near names share: `Mode of operation` is near `MODE_OF_OPERATION`."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def without_unit(heading: str) -> str:
    """`Capacity (MW)` is near `capacity`. A number in brackets is no unit."""
    return squeezed(re.sub(r"(?<=\w)\s+[(\[](?!\d+[)\]])[^()\[\]]+[)\]]\s*\Z", "", heading))


def singulars(name: str) -> list[str]:
    """What one member of a set may be called, squeezed: `plant` for PLANTS, `city` for CITIES."""
    word = squeezed(name)
    words = [word.removesuffix(plural) + one for plural, one in _ENDINGS if word.endswith(plural)]
    return [word for word in words if len(word) > 2]


_ENDINGS = (("s", ""), ("es", ""), ("ies", "y"))
_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, str.casefold, squeezed)


def name_meant(heading: str, names: Collection[str], prefix: str = "") -> str | None:
    """The name that a heading has, or else nearly has. Two that are as near are an error."""
    for spelt in _SPELLINGS:
        fitting = [name for name in names if spelt(name) == spelt(heading.strip())]
        if len(fitting) > 1:
            hint = f"Spell it exactly as {' or as '.join(fitting)}."
            raise TableError(f"{prefix}{heading.strip()} may be {' or '.join(fitting)}", None, hint)
        if fitting:
            return fitting[0]
    return None


def named_objects(headings: Sequence[str], names: Collection[str], place: str) -> dict[int, str]:
    """The object that each heading names, if any. Of two for one object, the exact one counts."""
    meant, chosen = [name_meant(heading, names, f"{place}: ") for heading in headings], {}
    for name in dict.fromkeys(filter(None, meant)):
        rivals = [k for k, other in enumerate(meant) if other == name]
        exact = [k for k in rivals if headings[k].strip() == name]
        if len(rivals) > 1 and not exact:
            both = " and ".join(headings[k] for k in rivals)
            hint = f"Spell the one that is meant exactly as {name}."
            raise TableError(f"{place}: {both} may each be {name}", None, hint)
        chosen[(exact or rivals)[0]] = name
    # With a unit it counts only if there is no rival, as `cost (low)` and `cost (high)` would be.
    bare, spelt = list(map(without_unit, headings)), list(map(squeezed, names))
    for name, word in zip(names, spelt, strict=True):
        if name not in meant and bare.count(word) == 1 == spelt.count(word):
            chosen.setdefault(bare.index(word), name)
    return dict(sorted(chosen.items()))


def named_columns(
    roles: Sequence[Role],
    headings: Sequence[object],
    is_member: Callable[[int], bool] = lambda column: False,
) -> dict[int, int]:
    """The column of each role that has one by name. An exact name beats a near one.

    A heading that `is_member` of a set is not taken for a subscript that is nearly so named.
    """
    texts = [heading.strip() if isinstance(heading, str) else "" for heading in headings]
    # No name begins with a digit, and a grid may have thousands of headings that do.
    words = {k: text for k, text in enumerate(texts) if text and not text[0].isdigit()}
    sets = [role.set_name for role in roles]
    own = [(place, name) for place, role in enumerate(roles) for name in role.names]
    of_sets = [(place, name) for place, name in enumerate(sets) if name and sets.count(name) == 1]

    def fits(names: list[tuple[int, str]], spelt: Callable[[str], str]) -> list[tuple[int, int]]:
        among, columns = list(map(spelt, words.values())) if names else [], list(words)
        wanted = [(place, spelt(name)) for place, name in names]
        return [(k, columns[among.index(word)]) for k, word in wanted if among.count(word) == 1]

    exact = fits([*own, *of_sets], str.strip)
    if len(found := _matched(exact)) == len(roles):
        return found
    near_own = [fit for spelt in (*_SPELLINGS[1:], without_unit) for fit in fits(own, spelt)]
    near_own = [(k, column) for k, column in near_own if not (sets[k] and is_member(column))]
    near_sets = [fit for spelt in _SPELLINGS[1:] for fit in fits(of_sets, spelt)]
    near_sets += fits([(k, one) for k, name in of_sets for one in singulars(name)], squeezed)
    near_sets = [fit for fit in near_sets + _repeated_sets(sets, texts) if not is_member(fit[1])]
    found = _matched([*exact, *near_own, *near_sets])
    other = _matched([*exact, *near_sets, *near_own])
    if found != other and sorted(found.values()) == sorted(other.values()):
        place = next(place for place in found if found[place] != other.get(place))
        rival = next(rival for rival in other if other[rival] == found[place])
        first, second = roles[place].names[0], sets[rival]
        message = f"has a column {texts[found[place]]} that may be {first} or {second}"
        raise TableError(message, None, f"Spell its heading exactly as {first} or as {second}.")
    # T may be either column of `T{t in 1..3}`. If no other heading settles that, its place does.
    last = len(roles) - 1
    if any(place not in found and column == found.get(last) for place, column in near_own):
        del found[last]
    return found


def _repeated_sets(sets: list[str], texts: list[str]) -> list[tuple[int, int]]:
    """A set that indexes twice heads two columns: `NODE,_NODE`, `NODE,NODE.1` or `NODE1,NODE2`."""
    fits: list[tuple[int, int]] = []
    for name in dict.fromkeys(name for name in sets if name and sets.count(name) > 1):
        places = [place for place, other in enumerate(sets) if other == name]
        pattern = re.escape(squeezed(name)) + r"\.?\d?"
        columns = [k for k, text in enumerate(texts) if re.fullmatch(pattern, squeezed(text))]
        if len(columns) == len(places):
            columns.sort(key=lambda k: (len(texts[k]), squeezed(texts[k])))
            fits += zip(places, columns, strict=True)
    return fits


def _matched(fits: Sequence[tuple[int, int]]) -> dict[int, int]:
    """A column for as many places as can be, from (place, column) pairs with the best first.

    One heading may fit two places: for `P{p in PLANTS}`, P is the subscript only if no other is.
    """
    places: dict[int, int] = {}  # by column
    for place, column in fits:
        if column not in places and place not in places.values():
            places[column] = place

    def claim(place: int, tried: set[int]) -> bool:
        for wanting, column in fits:
            if wanting == place and column not in tried:
                tried.add(column)
                if column not in places or claim(places[column], tried):
                    places[column] = place
                    return True
        return False

    for place, _ in fits:
        if place not in places.values():
            claim(place, set())
    return {place: column for column, place in places.items()}
