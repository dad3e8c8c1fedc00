"""Generates the benchmarks' data."""

import random
from itertools import groupby
from operator import itemgetter
from pathlib import Path

MODELS = Path(__file__).parent / "models"


def lanes(side: int = 1000) -> list[tuple[str, str, float]]:
    """Records of two text keys and a number."""
    draw = random.Random(1).randrange
    return [
        (f"plant{p}", f"market{m}", draw(1, 1_000_000) / 100)
        for p in range(side)
        for m in range(side)
    ]


def computed_lanes() -> list[tuple[str, str, float]]:
    """Like `lanes`, with numbers that need up to 17 digits, as pandas writes a computed column."""
    draw = random.Random(1).random
    return [(plant, market, 1000 * draw()) for plant, market, _ in lanes()]


def orders() -> list[tuple[str, str, float]]:
    """Like `lanes`, but no first key comes twice."""
    draw = random.Random(1).randrange
    return [(f"order{k}", f"item{draw(300_000)}", draw(1, 10**6) / 100) for k in range(10**6)]


def write_flat_model(path: Path, *, is_indexed: bool, size: int = 20_000) -> None:
    """A model as a program would write it out: a statement for each row, over `x17` or `x[17]`."""
    draw = random.Random(1).randrange
    member = "x[{}]" if is_indexed else "x{}"
    scalars = [f"var x{k} >= 0;" for k in range(size)]
    lines = [f"var x{{0..{size}}} >= 0;"] if is_indexed else scalars
    for row in range(size):
        terms = " + ".join(f"{draw(1, 10)} * {member.format(draw(size))}" for _ in range(8))
        lines.append(f"s.t. row{row}: {terms} >= 1;")
    path.write_text("\n".join([*lines, "end;\n"]))


def write_csv(path: Path, header: str, records: list[tuple]) -> None:
    lines = [header, *(",".join(map(str, record)) for record in records)]
    path.write_text("\n".join(lines) + "\n")


def write_wide_csv(path: Path, row_key: str, records: list[tuple]) -> None:
    """The second key goes across the columns. Each row must have all its values, in one order."""
    headings = dict.fromkeys(heading for _, heading, _ in records)
    rows = [(key, *(value for *_, value in row)) for key, row in groupby(records, itemgetter(0))]
    write_csv(path, ",".join([row_key, *headings]), rows)


def write_data(path: Path, **parameters: object) -> None:
    path.write_text("".join(f"param {k} := {v!r};\n" for k, v in parameters.items()) + "end;\n")


def write_data_section(path: Path) -> None:
    records = lanes()
    plants, markets = (dict.fromkeys(record[place] for record in records) for place in (0, 1))
    sets = f"set PLANTS := {' '.join(plants)};\nset MARKETS := {' '.join(markets)};\n"
    values = "".join(f"{plant} {market} {cost}\n" for plant, market, cost in records)
    path.write_text(f"{sets}param cost :=\n{values};\nend;\n")


def write_ratios(path: Path, count: int) -> None:
    members = random.Random(1).sample(range(100**5), count)
    records = [(*(1 + k // 100**place % 100 for place in range(5)), 1 + k % 9) for k in members]
    write_csv(path, "a,b,c,d,e,ratio", records)
