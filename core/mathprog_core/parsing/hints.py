"""What to write instead, for the habits that people bring from AMPL and from other languages.

Each table is for one place in the grammar. A key lists the words that may be found there, and `$`
in its hint stands for the one that was.
"""

from collections.abc import Mapping


def for_word(table: Mapping[str, str], word: str) -> str:
    """The table's hint for this word, or the empty string."""
    hint = next((hint for words, hint in table.items() if word in words.split()), "")
    return hint.replace("$", word)


_AMPL = "$ belongs to AMPL, and is not part of MathProg."
CONSTRAINT_FORM = "`s.t. limit: x + y <= 1;` or `s.t. limit{i in I}: x[i] <= 1;`"
OBJECTIVE_FORM = "`minimize cost: 2*x + y;`"
CONDITIONAL_CONSTRAINT = (
    "A condition goes in the constraint's domain, with one constraint for each case: "
    "`s.t. c{i in I: p[i] > 0}: ...`, or with no index `s.t. c{1..1: p > 0}: ...`. "
    "Or let it choose a value: `x <= (if p > 0 then 1 else 2)`."
)
DEFINED_VARIABLE = (
    "Defining a variable by others belongs to AMPL. In MathProg, declare it and add a "
    "constraint: `var b; s.t. define_b: b = 2*a;`."
)
PRODUCT_OF_VARIABLES = (
    "If b is binary and x lies from 0 to M, a new variable z >= 0 stands for b*x under the "
    "constraints z <= M*b, z <= x and z >= x - M*(1 - b)."
)
NO_VALUE = "Above solve a variable has no value: it can only be added, and scaled by numbers."
_SWITCH = (
    "Add a binary variable b and a number M above any gap: `x <= 1 + M*(1 - b)` then "
    "holds x to 1 only where b is 1."
)
_POSITIONS = "Number the members, as in `set T := 1..n;`, and write"

STATEMENTS = {
    "let": f"{_AMPL} A value is given once: `param p := ...;`, or in the data section.",
    "option": f"{_AMPL} Options are flags on the command line.",
    "model include commands": f"{_AMPL} A model is one file; name data files with -d.",
    "fix unfix": f"{_AMPL} Fix a variable with a constraint: `s.t. fixed: x = 1;`.",
    "drop restore": f"{_AMPL} {CONDITIONAL_CONSTRAINT}",
    "repeat while break continue": _AMPL + " The only loop is `for{i in I} ...`, for reports.",
    "print": f"{_AMPL} Use printf or display.",
    "read write": f"{_AMPL} A `table` statement reads or writes where it stands.",
    "expand show": f"{_AMPL} --wlp writes the problem out.",
    "problem objective": f"{_AMPL} A model has one problem, and optimises its first objective.",
    "node arc": f"{_AMPL} Write a network's balances as constraints.",
    "reset update suffix close shell function": _AMPL,
    "if else": (
        "MathProg has no if statement. The condition goes in a domain: "
        '`printf{1..1: p > 0} "yes\\n";`, `for{1..1: p > 0} {...}` or '
        "`s.t. c{i in I: p[i] > 0}: ...`."
    ),
    "int integer float double real bool boolean binary string const scalar parameter": (
        "A declaration begins with param or var, and a type follows the name: "
        "`param n integer := 2;` or `var x integer >= 0;`."
    ),
    "dvar variable variables": "Declare each variable with var: `var x >= 0;`.",
    "range": "A range is a set: `set T := 1..10;`.",
    "st constraint constraints": f"A constraint is written {CONSTRAINT_FORM}.",
    "min max": f"An objective is written {OBJECTIVE_FORM}, or with maximize.",
    "/": "A comment begins with #, or stands between /* and */.",
}

INSIDE_FOR = STATEMENTS | {
    "s.t. subject subj var param set": (
        "A declaration cannot stand in a loop. Give it a domain of its own: "
        "`s.t. limit{i in I}: x[i] <= 1;`."
    ),
    "solve": "A model is solved once. To solve it for many values, use mathprog-io sweep.",
}

SET_ATTRIBUTES = {
    "ordered circular": f"{_AMPL} Every set keeps its order. {_POSITIONS} t-1 for the one before t."
}
PARAMETER_ATTRIBUTES = {
    "real float double continuous numeric": "A parameter is a real number by default.",
    "int": "Write integer.",
    "bin bool boolean": "Write binary.",
    "string text": "For text, write symbolic.",
}
VARIABLE_ATTRIBUTES = {
    ":= default": (
        "A starting value belongs to AMPL, and is not part of MathProg. "
        "Leave it out, or write = to fix the variable."
    ),
    "in": "Give a variable its range as bounds: `var x integer >= 1, <= 5;`.",
    "real float double continuous free": "A variable is continuous and free by default.",
    "positive nonnegative": "Write >= 0.",
    "int": "Write integer.",
    "bin bool boolean": "Write binary.",
    "coeff obj": f"{_AMPL} Write the variable's terms in the constraints themselves.",
}

FUNCTIONS = {
    "first": _AMPL + " For a set of numbers, write `min{t in T} t`.",
    "last": _AMPL + " For a set of numbers, write `max{t in T} t`.",
    "prev prevw": f"{_AMPL} {_POSITIONS} t-1.",
    "next nextw": f"{_AMPL} {_POSITIONS} t+1.",
    "ord ord0 member": f"{_AMPL} {_POSITIONS} t, with `param name{{T}} symbolic;` for the names.",
    "sprintf": f"{_AMPL} Join text and numbers with &.",
    "num num0": f"{_AMPL} Text that spells a number is converted wherever one is needed.",
    "time ctime": f"{_AMPL} Use gmtime() and time2str.",
    "atan2": f"{_AMPL} Write atan(y, x).",
    "asin acos sinh cosh tanh precision match sub gsub char ichar arity": _AMPL,
    "Beta Cauchy Exponential Gamma Poisson": f"{_AMPL} Build it from Uniform01() or Normal01().",
    "sum prod forall exists setof": "$ takes a domain in braces: `${i in I} ...`.",
    "pow power": "Write x^y.",
    "ln": "The natural logarithm is log.",
    "int": "trunc drops the fraction.",
    "len size count": "card counts a set's members, and length a text's characters.",
}

ITERATED_OPERATORS = {
    "count numberof atleast atmost exactly": _AMPL + " Count with `sum{i in I: condition} 1`.",
    "alldiff": f"{_AMPL} Use a binary variable for each member and value, and sum those.",
}

OPERANDS = {
    "+ - not !": "Put this $ and its operand in parentheses.",
    "union inter": (
        "An iterated $ belongs to AMPL. In MathProg, build the set with setof, "
        "as in `setof{i in I, j in S[i]} j`."
    ),
    "<": "A piecewise-linear <<...>> belongs to AMPL. Use a variable for each piece.",
}

SUFFIXES = {
    "rc": f"{_AMPL} A variable's reduced cost is .dual.",
    "body": f"{_AMPL} A constraint's value is .val.",
    "slack lslack uslack": f"{_AMPL} Write c.ub - c.val, or c.val - c.lb.",
    "sstatus astatus": f"{_AMPL} Use .status.",
}

AFTER_CONSTRAINT = {
    "or ||": (
        "A choice between constraints is not linear. "
        f"{_SWITCH} Write the other constraint with M*b."
    ),
    "and &&": "Write each as a constraint of its own.",
    "else": CONDITIONAL_CONSTRAINT,
    "for forall if where when": (
        "The domain and its condition follow the constraint's name: "
        "`s.t. c{i in I: p[i] > 0}: ...`."
    ),
    "complements ==> <==": f"{_AMPL} {_SWITCH}",
}

NOT_LINEAR = {
    "max": (
        "The max of variables is not linear. Add a variable z, with a constraint z >= ... "
        "for each term, and minimize z or limit it from above."
    ),
    "min": (
        "The min of variables is not linear. Add a variable z, with a constraint z <= ... "
        "for each term, and maximize z or limit it from below."
    ),
    "abs": (
        "The abs of a variable is not linear. Add a variable z, with the constraints z >= x "
        "and z >= -x, and minimize z or limit it from above."
    ),
    "floor ceil round trunc div mod": (
        "$ of a variable is not linear. Add an integer variable n, and tie it to x with "
        "constraints such as n <= x and x <= n + 0.999."
    ),
    "exp log log10 sqrt sin cos tan atan ^": (
        "$ of a variable is not linear. Approximate the curve with straight pieces."
    ),
    "prod": f"A product of variables is not linear. {PRODUCT_OF_VARIABLES}",
    "/": "Dividing by a variable is not linear. Multiply both sides by the divisor.",
    "less": "less of a variable is not linear. Add a variable z >= 0 with z >= a - b.",
    "if < <= = >= > <>": f"A condition on a variable is not linear. {_SWITCH}",
    "[": (
        "A variable as a subscript is not linear. Add a binary variable for each choice, "
        "and write `sum{i in I} p[i] * chosen[i]`."
    ),
}
"""For an operator or function that is given an expression with variables."""
