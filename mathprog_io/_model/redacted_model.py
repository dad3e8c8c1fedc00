"""Makes a copy of a model and its data without passwords, for a sweep's workers or for a store."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property

from mathprog_core.data.given import Given, GivenSet
from mathprog_core.evaluation.analysis import Analysis, formula_of, parts, walk
from mathprog_core.parsing.lexer import STRING
from mathprog_core.redaction import redact_connection, redact_source
from mathprog_core.source import Source
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression, Literal
from mathprog_io._model.table_statements import may_use_database

SECRET_WORD = r"(?i)passw|pwd|secret|token"
STARS = "***"

_TOKEN = rf"{STRING}|#.*|/\*(?s:.*?)\*/"


class RedactedModel:
    """A model's text with its connections starred and its comments blanked.

    `connected` are the table statements whose arguments the copy neither has nor needs.
    `unneeded` names the symbolic parameters that serve only those arguments, and `shared` the
    ones that serve other statements too: these lose only what is recognisably a password.

    A copy that `is_stored` is for people to read as well. It keeps its SQL and its harmless
    comments, and loses a password wherever the problem does not depend on that text.
    """

    def __init__(self, model: s.CheckedModel, *, is_stored: bool = False) -> None:
        self._model, self._is_stored = model, is_stored
        analysis = self._analysis = Analysis(model)
        tables = [t for t in model.statements if isinstance(t, s.TableStatement)]
        tables += model.replaced  # they never run, but their text is there
        connected = list(filter(may_use_database, tables))
        arguments = [a for t in connected for a in t.arguments[1 : 2 if is_stored else None]]
        self.connected = frozenset(table.span.position for table in connected)
        reached = (used for argument in arguments for used in analysis.reach(argument))
        parameters = {x for x in reached if isinstance(x, s.Parameter) and x.kind == "symbolic"}
        needed: set[s.Declaration] = set()
        for statement in model.statements if parameters else ():
            if statement not in parameters:
                for part in parts(statement):
                    if part not in arguments:
                        needed |= analysis.reach(part)
        needed |= {used for shown in analysis.watched for used in (shown, *analysis.reach(shown))}
        self.unneeded = {parameter.name for parameter in parameters - needed}
        self.shared = {parameter.name for parameter in parameters & needed}
        self._hidden = [*arguments, *(e for p in parameters - needed for e in formula_of(p))]
        self._checked = [a for t in tables for a in t.arguments]
        self._checked += [e for p in parameters & needed for e in formula_of(p)]

    @cached_property
    def sources(self) -> list[Source]:
        """They have every character where the model's have it, so statements keep their places."""
        pairs = zip(self._model.sources, self._model.texts, strict=True)
        return [Source(source.name, self._scrubbed(source, text)) for source, text in pairs]

    def without_secrets(self, name: str, given: Given, symbols: Symbols) -> Given:
        """The data of the object of that name, as the copy gets it."""
        if isinstance(given, GivenSet) or given.values.dtype.kind == "f":
            return given
        is_idle = self._is_stored and self._model.declarations[name] not in self._in_problem
        if not is_idle and name not in self.unneeded | self.shared:
            return given
        example = f"param {name} := 'x'"  # the name alone may tell that it holds a password
        is_secret = name in self.unneeded or (is_idle and _redacted(example) != example)

        def starred(symbol: Symbol) -> Symbol:
            if is_secret:
                return STARS
            return redact_connection(symbol) if isinstance(symbol, str) else symbol

        values, (distinct, ids) = given.values, symbols.distinct(given.values)
        if starred(joined := "\n".join(map(str, distinct))) != joined:  # one search, as a rule
            values = symbols.encode(list(map(starred, distinct)))[ids]
        default = None if given.default is None else starred(given.default)
        return given._replace(values=values, default=default)

    @cached_property
    def _in_problem(self) -> set[object]:
        """The statements that decide what the problem is, and whether it is solved."""
        kinds = s.Variable | s.Constraint | s.Check | s.For
        roots = [each for each in self._model.above_solve if isinstance(each, kinds)]
        return set[object](roots).union(*map(self._analysis.reach, roots))

    def _scrubbed(self, source: Source, text: str) -> str:
        redacted, checked = _redacted(text), list(self._checked)
        if self._is_stored and redacted != text:
            idle = (each for each in self._model.statements if each not in self._in_problem)
            checked += [node for node in walk(*idle) if isinstance(node, Literal)]
        hidden_at, checked_at = _offsets(self._hidden, source), _offsets(checked, source)

        def replacement(token: re.Match[str]) -> str:
            starred = redacted[token.start() : token.end()]
            if token[0][0] in "#/":
                is_harmless = starred == token[0] and not re.search(SECRET_WORD, starred)
                return starred if self._is_stored and is_harmless else re.sub(".", " ", token[0])
            if token.start() in hidden_at:
                return f"'{'*' * (len(token[0]) - 2)}'"
            return starred if token.start() in checked_at else token[0]

        return re.sub(_TOKEN, replacement, text)


def without_connections(model: s.CheckedModel, connected: Collection[int]) -> s.CheckedModel:
    """The parsed copy as it can run: the table statements at these places keep only a driver."""
    statements = [
        statement._replace(arguments=statement.arguments[:1])
        if isinstance(statement, s.TableStatement) and statement.span.position in connected
        else statement
        for statement in model.statements
    ]
    return model._replace(statements=tuple(statements))


def _redacted(text: str) -> str:
    return redact_source(text, 0, len(text))


def _offsets(nodes: Iterable[Expression], source: Source) -> set[int]:
    return {at for node in nodes if node.span.source is source for at in range(*node.span[1:])}
