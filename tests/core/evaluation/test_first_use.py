"""glpsol's order of columns and displayed members, for each way in which it comes about."""

import pytest

from mathprog_core.evaluation.instance import Instance
from tests.support.outcomes import EVALUATORS, difference, run_glpsol, run_ours
from tests.support.problems import needs_glpsol

OPENING = (
    "set I := 1..5; var x{1..12}; param p{i in 1..12} := 13 - i; param d{i in 1..12} default i;"
)
ALL = "s.t. all{i in 1..12}: x[i] >= 0; solve; display x, p, d;"

ON_ARRAYS = [
    "check{(i, d[4]) in (I diff I) cross I}: i > 0;",
    "c{i in d[2]..d[5] by d[1]}: x[i] >= card(d[3]..d[6] by d[4]); check 9 in d[7]..d[9] by d[2];",
    "c{i in I}: x[6-i] + x[12-i] >= x[i] - 2 * x[7];",
    "c: 0 * x[9] + 3 * x[4] - x[2] / p[3] >= d[8]; e: x[11] + x[10] <= p[2] + p[9];",
    "c: x[9].lb <= x[1] + x[9] + x[2] <= x[12].ub; e: x[7].ub >= x[5] >= x[6].lb;",
    "c{i in I}: sum{j in I: j <> i} (if j > i then x[p[j]] else x[d[6-j]]) >= 0;",
    "c{i in I, j in I}: x[j] >= sum{k in 1..j} p[13-k] + d[6-i];",
    "c{i in I, j in 1..p[7+i]: i <> j and (d[j+2] > 4 or p[j] < 12)}: x[i+j] >= 0;",
    "c{i in I: exists{j in I} p[i + 6 - j] > 8}: x[12-i] >= 0;",
    "check{i in I}: forall{j in I} p[13 - 2*j] < i or 1;",
    "var y{i in I} >= x[9-i].lb, <= d[11-i]; c{i in I}: y[6-i] >= 0;",
    "var y{i in I} >= if i < 5 then y[i+1].lb else 0; c: y[3] + y[2] >= 0; e: y[1] + y[5] >= y[4];",
    "param q{i in I} := p[2*i] + d[i+3]; c{i in I}: q[6-i] * x[i] >= p[i]; display q;",
    "param q{i in I} := if i > 3 then d[i] else q[i+1] + q[i+2] + p[i]; display q[2], q;",
    "param q{i in I} := if i = 1 then 1 else q[i-1] + p[13-i]; display q;",
    "param q{t in 1..40, k in 1..40} := if t = 40 then p[1 + k mod 12] else q[t+1,k] + q[t+1,41-k];"
    " check{k in 1..40}: q[1,k] > 0;",
    "param q{i in I, t in I} := if t < 5 then min{j in I} q[j,t+1]; display q[2,2], q;",
    "param q{i in I} := if i > 1 and i < 4 then q[1]; display q[5], q[4], q[3], q[1], q;",
    "set S{i in I} := 1..p[i+6]; c{j in S[4], i in S[2]: i = j}: x[i] >= 0; display S;",
    "printf{i in I} (if i > 2 then '%g\\n' else ''), p[13-i], d[i];",
    "param q{i in I} := Uniform(0, 9); c{i in I: q[6-i] > 3}: x[12-i] >= 0; display q;",
    "param q{i in I: p[i] > 0} default p[9]; display q[1], q; @ param q := 4 1 2 1;",
]
BY_TUPLE = [
    "c{i in I}: x[1 + Irand224() mod 12] >= 0;",
    "c{i in I: exists{j in I} d[i + 6 - j] < 4}: x[i] >= 0;",
    "for{i in I} {printf '%g\\n', p[d[6-i]]; display p, d;}",
    "param q{(i,j) in {k in I, m in I: p[7] > k}: d[6-i] > 0} := 1; display q;",
]


@needs_glpsol
@pytest.mark.parametrize("evaluator", EVALUATORS)
@pytest.mark.parametrize("case", ON_ARRAYS + BY_TUPLE)
def test_the_order_is_glpsols(case, evaluator, tmp_path, monkeypatch):
    if case in ON_ARRAYS:
        monkeypatch.setattr(Instance, "_keys_by_tuple", None)
    statements, _, data = case.partition("@")
    text = f"{OPENING}\n{statements}\n{ALL}\ndata; {data} end;"
    theirs = run_glpsol(tmp_path, text)
    assert theirs.error is None
    assert difference(run_ours(text, glpsol_order=True, **EVALUATORS[evaluator]), theirs) is None
