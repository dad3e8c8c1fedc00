"""The nearest name is the one that comparing with every name would give."""

import difflib
import random

from mathprog_core.errors import NearNames


def test_the_nearest_name_is_that_of_a_full_search():
    rng = random.Random(1)
    words = ["".join(rng.choices("abcdefgh\u00e9_12", k=rng.randint(1, 9))) for _ in range(240)]
    known, sought = words[:120], words[120:]
    expected = [next(iter(difflib.get_close_matches(word, known, 1)), None) for word in sought]
    assert list(map(NearNames(known).nearest, sought)) == expected
    assert None in expected
    assert any(expected)


def test_case_does_not_count_and_no_name_is_no_hint():
    assert NearNames(["Lyon", "Lille"]).hint("LYONS") == "Did you mean Lyon?"
    assert NearNames([]).hint("Lyon") == ""
