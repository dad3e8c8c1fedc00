from pathlib import Path

import pytest

import mathprog_io


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("var x{s in S} >= need[s], <= most[s];", r"lower bound of x\[b\] is Infinity"),
        ("var x{s in S} integer <= -need[s];", r"upper bound of x\[b\] is -Infinity"),
        (
            "param half{s in S} := need[s] / 2; var x{S}; s.t. c{s in S}: x[s] >= half[s];",
            r"lower bound of c\[b\] is Infinity",
        ),
    ],
)
def test_a_bound_that_no_number_meets_is_refused_with_its_cell(statements, words):
    Path("in").mkdir()
    Path("in/S.csv").write_text("S,need,most\na,2,inf\nb,inf,inf\nc,inf,9\n")
    model = f"set S; param need{{S}}; param most{{S}}; {statements} minimize z: sum{{s in S}} x[s];"
    with pytest.raises(mathprog_io.SolverError, match=words) as error:
        mathprog_io.loads(model).solve("in")
    assert error.value.hints == [f"A value of need is infinite in {Path('in/S.csv')}, line 3."]
