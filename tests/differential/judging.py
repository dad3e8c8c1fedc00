"""Holds each evaluator to glpsol on one model, and cuts a model that differs down to size."""

import random
import re
from functools import partial
from itertools import product

from mathprog_core.evaluation.engine import Tuning
from tests.support.outcomes import EVALUATORS, TERMINAL, difference, run_glpsol, run_ours
from tests.support.parsing import refusal

_NEVER = 1 << 60


def disagreement(text, seed, folder):
    """What differs from glpsol, or None; and glpsol's outcome, or None if it is no judge."""
    run = partial(run_ours, text, seed=seed % 1000)
    theirs, by_tuple = run_glpsol(folder, text, seed=seed % 1000), run(by_tuple=True)
    if "Assertion failed" in (theirs.error or "") or _has_a_residue_column(by_tuple, theirs):
        # glpsol aborts on `4 in 1..4 by 2`. Our evaluators must still agree with each other.
        theirs = None
    elif found := difference(by_tuple, theirs):
        return f"by tuple: {found}", theirs
    tunings = Tuning(), _small_tuning(seed)
    for tuning, glpsol_order in product(tunings, (False, True)):
        ours = run(tuning=tuning, glpsol_order=glpsol_order)
        found = difference(ours, theirs or by_tuple)
        if _has_a_residue_column(ours, theirs or by_tuple):
            return None, None
        if found and by_tuple.error and _may_be_in_a_domain(by_tuple.error.span):
            # A join may skip a failing tuple that the predicate discards, and a split product a
            # failing operand after an empty one. Without those two, nothing may be skipped.
            # The rows before one that fails in a domain may be left unprinted.
            ours = run(tuning=tuning._replace(joined_rows=_NEVER, splits_products=False))
            found = None if _stops_no_later(ours, by_tuple) else found
        if found:
            return f"{tuning}, {glpsol_order=}: {found}", theirs
    return None, theirs


def _small_tuning(seed):
    if seed % 2 == 0:
        return EVALUATORS["joins"]["tuning"]
    pick = random.Random(seed).choice
    sizes = pick([1, 2, 7, 1000]), pick([0, 3, 12]), pick([0, 4, 1000]), pick([0, 0.3, 1])
    return Tuning(*sizes, layer_cost=pick([0, 0.5, 3]))


def _has_a_residue_column(one, other):
    """Whether the columns differ, and only by terms that cancel in another order of summation."""
    if not (one.matrix and other.matrix):
        return False
    lone = one.matrix.columns.keys() ^ other.matrix.columns.keys()
    entries = [*one.matrix.entries.items(), *other.matrix.entries.items()]
    residues = [abs(value) for (_, column), value in entries if column in lone]
    return bool(residues) and max(residues) < 1e-13


def _stops_no_later(ours, by_tuple):
    is_same_stage = ours.error and bool(ours.matrix) == bool(by_tuple.matrix)
    return is_same_stage and by_tuple.texts[TERMINAL].startswith(ours.texts[TERMINAL])


def _may_be_in_a_domain(span):
    """Whether a place is in an indexing expression, or in what one can call on."""
    if span.start > span.source.text.find("data;") or re.match("set|param|var", span.line_text):
        return True
    before = span.line_text[: span.column - 1]
    braces = before.replace("} { ", "} ").replace(" }", "")  # all but those of a loop's body
    return braces.count("{") > braces.count("}")


def shrunk(text, still_differs):
    """Drops lines and replaces bracketed parts, for as long as the model still differs."""
    start = 0
    while True:
        candidates = list(_simpler(text))
        for place in [*range(start, len(candidates)), *range(min(start, len(candidates)))]:
            if not refusal(candidates[place]) and still_differs(candidates[place]):
                text, start = candidates[place], place
                break
        else:
            return text


def _simpler(text):
    lines = text.split("\n")
    for place in reversed(range(len(lines) - 1)):
        yield "\n".join(lines[:place] + lines[place + 1 :])
    opened, groups = [], []
    for bracket in re.finditer("[()]", text):
        if bracket[0] == "(":
            opened.append(bracket.start())
        else:
            groups.append((opened.pop(), bracket.end()))
    for start, end in sorted(groups):
        inner = [text[low:high] for low, high in groups if start < low and high < end]
        for part in ["(1)", "(0)", "(N)", *inner[::-1][:4]]:
            if len(part) < end - start:
                yield text[:start] + part + text[end:]
