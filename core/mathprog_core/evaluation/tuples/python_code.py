"""Puts a Python function together, line by line.

No text of the model enters the source: values, dummies and callees are all bound to made-up names.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from types import CodeType
from typing import Any

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.faults import fault
from mathprog_core.evaluation.functions.operators import LARGEST
from mathprog_core.evaluation.functions.undefined import Undefined
from mathprog_core.source import Span
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax.expressions import Dummy


class PythonCode:
    """A function of `env`, the dummies' values; or of a member's `key` and the `span` of its use.

    `environment` is the code for the dummies' values as a dictionary.
    """

    def __init__(self, key: Sequence[Dummy] | None = None) -> None:
        self.depth = 0
        self._numbers = count()
        self._spans: dict[int, Span] = {}
        self._names: dict[str, Any] = {"LARGEST": LARGEST, "LEAST": -LARGEST}
        self._dummies = {dummy: self.variable() for dummy in key or ()}
        self._lines = [f"def run({'env' if key is None else 'key, span'}):", " try:"]
        pairs = [f"{self.constant(dummy)}: {name}" for dummy, name in self._dummies.items()]
        self.environment = "env" if key is None else f"{{{', '.join(pairs)}}}"
        if key:
            self.line(f"{tuple_of(list(self._dummies.values()))} = key")

    def constant(self, value: object) -> str:
        name = f"c{next(self._numbers)}"
        self._names[name] = value
        return name

    def variable(self) -> str:
        return f"v{next(self._numbers)}"

    def dummy(self, dummy: Dummy) -> str:
        return self._dummies.get(dummy) or self.assign(f"env[{self.constant(dummy)}]")

    def line(self, code: str, span: Span | None = None) -> None:
        """`span` is the place to blame if the line raises `Undefined`."""
        self._lines.append(" " * (2 + self.depth) + code)
        if span:
            self._spans[len(self._lines)] = span

    def assign(self, code: str, span: Span | None = None) -> str:
        name = self.variable()
        self.line(f"{name} = {code}", span)
        return name

    def call(self, function: Callable[..., Any], *arguments: str) -> str:
        return f"{self.constant(function)}({', '.join(arguments)})"

    @contextmanager
    def block(self, heading: str) -> Iterator[None]:
        self.line(f"{heading}:")
        self.depth += 1
        yield
        self.depth -= 1

    def function(self, result: str) -> Callable[..., Any]:
        spans = self._spans

        def located(cause: Undefined, env: dict[Dummy, Symbol]) -> ModelError:
            assert cause.__traceback__
            return fault(cause, spans[cause.__traceback__.tb_lineno], env)

        self.line(f"return {result}")
        self._lines += [
            f" except {self.constant(Undefined)} as cause:",
            f"  raise {self.call(located, 'cause', self.environment)} from None",
        ]
        exec(_compiled("\n".join(self._lines)), self._names)
        return self._names.pop("run")  # type: ignore[no-any-return]


def tuple_of(names: Sequence[str]) -> str:
    return f"({''.join(f'{name},' for name in names)})"


@lru_cache(maxsize=1024)  # expressions of one shape have the same source
def _compiled(text: str) -> CodeType:
    return compile(text, "<MathProg expression>", "exec")
