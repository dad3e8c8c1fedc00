"""Generated models with numbers from 1e-12 to 1e25, each with an answer that no solver gave.

A case is a model's text, and the least and the most that its minimum may be: +inf stands for
infeasible and -inf for unbounded. The two differ only where a change of 1e-9 in a row decides.
"""

import itertools
import math
import random
from fractions import Fraction
from typing import NamedTuple


class Case(NamedTuple):
    model: str
    least: float
    most: float


def tiny(seed, *, integers):
    """A few rows in which any number may have any size. The answer is in rational arithmetic."""
    draw = random.Random(seed)
    share, low, high = (
        draw.choice([0.1, 0.3, 1]),
        draw.choice([-12, -6, 0]),
        draw.choice([6, 15, 24]),
    )

    def number():
        power = draw.randint(low, high) if draw.random() < share else 0
        digits = draw.uniform(1, 10) if seed % 3 == 0 else draw.choice([1, 2, 3, 5, 7, 10])
        return Fraction(repr(float(f"{digits}e{power}")))

    def signed():
        return draw.choice([-1, 1]) * number()

    count, whole = draw.randint(2, 3), draw.randint(1, 2) * integers
    bounds = [(0, draw.choice([1, 1, 3])) for _ in range(whole)]
    for _ in range(count):
        lower = draw.choice([0, 0, 0, -number(), None])
        bounds.append((lower, draw.choice([number(), number(), None])))
    rows = []
    for _ in range(draw.randint(1, 4)):
        terms = [signed() * (draw.random() < 0.7) for _ in bounds]
        side = draw.choice([0, number(), number(), signed()])
        rows.append((terms, *draw.choice([(None, side)] * 4 + [(side, side), (-number(), side)])))
    costs = [signed() for _ in bounds]
    bounds, rows = [_apart(*x) for x in bounds], [(t, *_apart(*x)) for t, *x in rows]

    lines = []
    for j, (lower, upper) in enumerate(bounds):
        sides = [f"{r} {float(x)!r}" for r, x in ((">=", lower), ("<=", upper)) if x is not None]
        lines.append(f"var x{j} {', '.join(['integer'] * (j < whole) + sides)};")
    lines.append(f"minimize z: {_sum(costs)};")
    for i, (terms, lower, upper) in enumerate(rows):
        before = "" if lower is None else f"{float(lower)!r} <= "
        lines.append(f"s.t. c{i}: {before}{_sum(terms)} <= {float(upper)!r};")
    least, most = (_minimum(costs, rows, bounds, whole, slack) for slack in (Fraction(1, 10**9), 0))
    return Case("\n".join(lines), most if most < math.inf else least, most)


def padded(case, count):
    """Beside so many ordinary variables and rows, which leave its answer as it is."""
    rows = f"s.t. fill{{i in 1..{count}}}: v[i] + 2 * v[i mod {count} + 1] <= 7;"
    model = case.model.replace("minimize z:", f"minimize z: sum{{i in 1..{count}}} v[i] +")
    return case._replace(model=f"var v{{1..{count}}} >= 0;\n{model}\n{rows}")


def _apart(lower, upper):
    """As in glpsol, two bounds within 1e-9 of each other would be translated as one."""
    is_close = lower is not None and upper is not None and 0 < upper - lower < 2e-9
    return None if is_close else lower, upper


def _sum(factors):
    return " + ".join(f"{float(factor)!r} * x{j}" for j, factor in enumerate(factors))


def _minimum(costs, rows, bounds, whole, slack):
    """Every choice of the first `whole` variables is tried, and the others are eliminated."""
    halves = [([*costs, -1], 0)]  # each is `terms <= limit`; the last variable is the objective
    units = [[int(j == k) for k in range(len(bounds))] for j in range(len(bounds))]
    for k, (terms, *sides) in enumerate(
        rows + [(u, *b) for u, b in zip(units, bounds, strict=True)]
    ):
        for sign, side in zip((-1, 1), sides, strict=True):
            if side is not None:
                limit = sign * side + slack * (1 + abs(side)) * (k < len(rows))
                halves.append(([sign * term for term in terms] + [0], limit))
    best = math.inf
    for chosen in itertools.product(*(range(upper + 1) for _, upper in bounds[:whole])):
        left = [
            (t[whole:], b - sum(a * x for a, x in zip(t, chosen, strict=False))) for t, b in halves
        ]
        for _ in bounds[whole:]:
            left = _without_first(left)
        if all(limit >= 0 for (term,), limit in left if not term):
            best = min(best, max((b / t for (t,), b in left if t), default=-math.inf))
    return float(best)


def _without_first(halves):
    """Fourier and Motzkin's elimination of a variable."""
    kept = [(terms[1:], limit) for terms, limit in halves if not terms[0]]
    for (up, a), (down, b) in itertools.product(halves, halves):
        if up[0] > 0 > down[0]:
            terms = [Fraction(d * up[0] - u * down[0]) for u, d in zip(up, down, strict=True)]
            kept.append((terms[1:], Fraction(b * up[0] - a * down[0])))
    return kept


def rescaled(seed, *, integers):
    """A planted optimum, with each row and continuous variable in a unit of its own."""
    draw = random.Random(seed)
    count, reach = draw.choice([10, 40, 150]), draw.choice([3, 6])
    point = [draw.choice([0, draw.randint(1, 9)]) for _ in range(count)]
    is_whole = [integers and draw.random() < 0.3 for _ in point]
    units = [0 if whole else draw.randint(-reach, 2 * reach) for whole in is_whole]
    costs = [0 if value else draw.randint(1, 9) for value in point]
    rows = []
    for i in range(count):
        terms = {j: draw.choice([-3, -1, 1, 2, 5]) for j in {i, *draw.sample(range(count), 2)}}
        dual, unit = draw.choice([0, draw.randint(1, 9)]), draw.randint(-reach, 2 * reach)
        side = sum(a * point[j] for j, a in terms.items()) - (0 if dual else draw.randint(1, 9))
        for j, a in terms.items():
            costs[j] += dual * a
        text = " + ".join(f"{a}e{unit + units[j]} * x{j}" for j, a in terms.items())
        rows.append(f"s.t. c{i}: {text} >= {side}e{unit};")
    uppers = ["", "", ", <= 1e20", ", <= 1e25", ", <= 99999999"]
    lines = [f"var x{j} {'integer' * is_whole[j]} >= 0{draw.choice(uppers)};" for j in range(count)]
    lines.append(
        f"minimize z: {' + '.join(f'{c}e{units[j]} * x{j}' for j, c in enumerate(costs))};"
    )
    best = sum(cost * value for cost, value in zip(costs, point, strict=True))
    return Case("\n".join(lines + rows), best, best)


def penalised(seed, big):
    """Demand that is not met costs `big`, and all of it can be met. The cheapest plants do it."""
    draw = random.Random(seed)
    plants = [(draw.randint(1, 90), draw.randint(1, 20)) for _ in range(draw.choice([3, 150]))]
    left = need = sum(size for _, size in plants) // 2
    best, kind = 0, draw.choice(["", "integer"])
    for price, size in sorted(plants):
        best, left = best + price * min(left, size), max(left - size, 0)
    lines = [f"var x{j} {kind} >= 0, <= {size};" for j, (_, size) in enumerate(plants)]
    made = _sum([1] * len(plants))
    lines.append(f"var short >= 0; s.t. meet: {made} + short >= {need};")
    lines.append(f"minimize z: {big} * short + {_sum([price for price, _ in plants])};")
    return Case("\n".join(lines), best, best)


def lot_sizing(seed, big):
    """Set-ups switch production on through a big-M. The answer is by dynamic programming."""
    draw = random.Random(seed)
    count = draw.choice([3, 8, 20])
    need, setup = ([draw.randint(1, most) for _ in range(count)] for most in (90, 400))
    best = [0]
    for t in range(count):
        stock = [sum((k - s) * need[k] for k in range(s, t + 1)) for s in range(t + 1)]
        best.append(min(best[s] + setup[s] + stock[s] for s in range(t + 1)))
    relation = draw.choice(["=", ">="])
    lines = [
        f"var make{{0..{count}}} >= 0; var keep{{-1..{count}}} >= 0; var on{{0..{count}}} binary;"
    ]
    lines.append("s.t. start: keep[-1] = 0;")
    for t in range(count):
        lines.append(f"s.t. meet{t}: keep[{t - 1}] + make[{t}] - keep[{t}] {relation} {need[t]};")
        lines.append(f"s.t. link{t}: make[{t}] <= {big} * on[{t}];")
    terms = (f"2 * make[{t}] + keep[{t}] + {setup[t]} * on[{t}]" for t in range(count))
    lines.append(f"minimize z: {' + '.join(terms)};")
    return Case("\n".join(lines), *[best[-1] + 2 * sum(need)] * 2)


def facilities(seed, big):
    """Open sites serve customers through a big-M. The answer is by trying every set of sites."""
    draw = random.Random(seed)
    sites, customers = range(draw.choice([3, 7])), range(draw.choice([4, 15]))
    rent, need = [draw.randint(50, 900) for _ in sites], [draw.randint(1, 50) for _ in customers]
    fare = [[draw.randint(1, 20) for _ in customers] for _ in sites]
    best = min(
        sum(rent[i] for i in chosen)
        + sum(need[j] * min(fare[i][j] for i in chosen) for j in customers)
        for size in sites
        for chosen in itertools.combinations(sites, size + 1)
    )
    relation = draw.choice(["=", ">="])
    lines = [f"set I := 0..{sites[-1]}; set J := 0..{customers[-1]};"]
    lines.append(f"var ship{{I, J}} >= 0; var open{{I}} {draw.choice(['binary', 'integer >= 0'])};")
    lines.append(f"s.t. link{{i in I}}: sum{{j in J}} ship[i,j] <= {big} * open[i];")
    lines += [f"s.t. meet{j}: sum{{i in I}} ship[i,{j}] {relation} {need[j]};" for j in customers]
    terms = [f"{rent[i]} * open[{i}]" for i in sites]
    terms += [f"{fare[i][j]} * ship[{i},{j}]" for i in sites for j in customers]
    return Case("\n".join([*lines, f"minimize z: {' + '.join(terms)};"]), best, best)


def sequencing(seed, big):
    """Jobs share a machine, by `big * (1 - y)`. The answer is by Smith's rule."""
    draw = random.Random(seed)
    jobs = [(draw.randint(1, 20), draw.randint(1, 9)) for _ in range(draw.choice([3, 5]))]
    ordered = sorted(jobs, key=lambda job: Fraction(*job))
    best = sum(weight * sum(x for x, _ in ordered[:k]) for k, (_, weight) in enumerate(ordered))
    lines = [
        f"set J := 0..{len(jobs) - 1}; var start{{J}} >= 0; var stop{{J}}; var y{{J, J}} binary;"
    ]
    lines += [f"s.t. lasts{j}: stop[{j}] = start[{j}] + {x};" for j, (x, _) in enumerate(jobs)]
    pairs = "{i in J, j in J: i < j}"
    lines.append(f"s.t. before{pairs}: stop[i] <= start[j] + {big} * (1 - y[i,j]);")
    lines.append(f"s.t. after{pairs}: stop[j] <= start[i] + {big} * y[i,j];")
    terms = (f"{weight} * start[{j}]" for j, (_, weight) in enumerate(jobs))
    return Case("\n".join([*lines, f"minimize z: {' + '.join(terms)};"]), best, best)
