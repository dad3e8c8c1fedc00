"""A recursion with wide layers runs on arrays, and gives what the tuple evaluator gives."""

import pytest

from tests.support.outcomes import TERMINAL, printed_and_steps, run_ours

# Each has about 90,000 members or terms.
WIDE = {
    "forwards": """
        param f{p in 1..300, t in 1..300} := p mod 7 + if t > 1 then 0.9 * f[p,t-1];
        display sum{p in 1..300, t in 1..300} f[p,t];""",
    "backwards": """
        param f{t in 1..30, s in 0..999} :=
            if t = 30 then s mod 11 else min{a in -1..1: s + a in 0..999} (a * t + f[t+1,s+a]);
        display sum{s in 0..999} s * f[1,s];""",
    "from one member": """
        param f{i in 0..60, c in 0..1500} :=
            if i = 0 then 0 else if i > c then f[i-1,c] else max(f[i-1,c], f[i-1,c-i] + i mod 7);
        display f[60,1500];""",
    "diagonals": """
        param f{i in 0..299, j in 0..299} :=
            if i * j = 0 then 1 else (f[i-1,j] + f[i,j-1]) mod 97;
        display f[299,299];""",
    "intervals": """
        param f{i in 1..80, j in i..80} :=
            if i < j then min{k in i..j-1} (f[i,k] + f[k+1,j] + (i * j * k) mod 13);
        display f[1,80];""",
    "unused members fail": """
        param f{t in 0..400, j in 0..400} := if t = 400 then j else (f[t+1,j] + f[t+1,j+1]) / 2;
        display f[0,0];""",
    "unused layer fails": """
        param c{t in 1..100} := t;
        param f{t in 0..100, j in 1..900} := c[t] + j + if t > 1 then f[t-1,j] / 2;
        display sum{j in 1..900} f[100,j];""",
    "unused input fails": """
        param c{t in 0..100} := 1 / t;
        param d{j in 0..900} > 0, := j;
        param f{t in 1..100, j in 1..900} := c[t] + d[j] + if t > 1 then f[t-1,j] / 2;
        display sum{j in 1..900} f[100,j];""",
    "unused input is vast": """
        param c{t in 1..200} := sum{k in 1..(if t <= 100 then 1 else 1e9)} t;
        param f{t in 1..100, j in 1..900} := c[t] + j + if t > 1 then f[t-1,j] / 2;
        display sum{j in 1..900} f[100,j];""",
    "text": """
        set T := setof{t in 1..100} ('t' & t);
        param before{t in T} symbolic := 't' & (substr(t, 2) - 1);
        param f{t in T, j in 1..900} symbolic := if t = 't1' then 'j' & j else f[before[t],j];
        display f['t100',7], card(setof{j in 1..900} f['t100',j]);""",
    "given members": """
        param f{p in 1..300, t in 1..300} default if t > 1 then 1 + f[p,t-1];
        display sum{p in 1..300} f[p,300];
        data; param f := 5 100 1000  7 1 -50;""",
    "random inputs": """
        param u{1..300, 1..300} := Uniform01();
        param f{p in 1..300, t in 1..300} := u[p,t] + if t > 1 then f[p,t-1] / 2;
        display sum{p in 1..300, t in 1..300} f[p,t];
        display Uniform01();""",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WIDE)
def test_wide_layers_are_computed_on_arrays(name):
    printed, steps = printed_and_steps(WIDE[name])
    assert printed == run_ours(WIDE[name], by_tuple=True).texts[TERMINAL]
    assert steps < 10_000


def test_a_few_members_of_a_large_domain_are_computed_alone():
    model = (
        "param f{p in 1..5000, t in 1..5000} := 1 + if t > 1 then f[p,t-1]; printf '%d', f[9,20];"
    )
    assert printed_and_steps(model) == ("20", 20)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("if t > 1 then f[p,t-1] + 1 / (p * t - 77 * 101)", "1 / 0 divides by zero"),
        ("if t > 1 or p = 200 then f[p,t-1]", "f[200,0] is outside the domain of f"),
        ("if t > 1 then f[p, if p = 9 and t = 9 then t else t - 1]", "f[9,9] depends on itself"),
        ("if t > 1 then f[p,t-1] + 1 + (if p = 8 then 9)", "f[8,52] = 510 is not <= 500"),
    ],
)
def test_a_member_that_is_used_still_fails(formula, message):
    model = f"""
        param f{{p in 1..300, t in 1..300}} <= 500, := {formula};
        display sum{{p in 1..300, t in 1..300}} f[p,t];"""
    assert run_ours(model).error.message == message


def test_display_shows_only_the_defaults_that_were_used():
    model = """
        param d{1..301} default 1;
        param f{p in 1..301, t in 1..100} := d[p] + if t > 1 then f[p,t-1];
        check sum{p in 1..300} f[p,100] = 30000;
        display d;"""
    text = run_ours(model).texts[TERMINAL]
    assert "d[300] = 1" in text
    assert "d[301]" not in text
