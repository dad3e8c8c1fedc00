"""Makes the copy of a model that workers get, from which connections and comments are gone."""

import re

from mathprog_core.evaluation.analysis import Analysis, parts
from mathprog_core.parsing.lexer import STRING
from mathprog_core.redaction import redact_source
from mathprog_core.source import Source
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression
from mathprog_io._model.table_statements import may_use_database

_TOKEN = rf"{STRING}|#.*|/\*(?s:.*?)\*/"


class RedactedModel:
    """A model's text with its connections starred and its comments blanked.

    `sources` have every character where the model's have it, so statements keep their positions.

    `connected` are the table statements whose arguments workers neither have nor need.
    `unneeded` names the symbolic parameters that serve only those arguments, and `shared` the
    ones that serve other statements too: these lose only what is recognisably a password.
    """

    def __init__(self, model: s.CheckedModel) -> None:
        analysis = Analysis(model)
        tables = [t for t in model.statements if isinstance(t, s.TableStatement)]
        tables += model.replaced  # they never run, but their text is sent
        connected = list(filter(may_use_database, tables))
        arguments = [argument for table in connected for argument in table.arguments[1:]]
        self.connected = frozenset(table.span.position for table in connected)
        parameters = {
            used
            for argument in arguments
            for used in analysis.reach(argument)
            if isinstance(used, s.Parameter) and used.kind == "symbolic"
        }
        needed: set[s.Declaration] = set()
        for statement in model.statements if parameters else ():
            if statement not in parameters:
                for part in parts(statement):
                    if part not in arguments:
                        needed |= analysis.reach(part)
        needed |= {used for shown in analysis.watched for used in (shown, *analysis.reach(shown))}
        self.unneeded = {parameter.name for parameter in parameters - needed}
        self.shared = {parameter.name for parameter in parameters & needed}
        hidden = [*arguments, *(e for p in parameters - needed for e in _values(p))]
        checked = [a for t in tables for a in t.arguments]
        checked += [e for p in parameters & needed for e in _values(p)]
        self.sources = [
            Source(source.name, _scrubbed(source, text, hidden, checked))
            for source, text in zip(model.sources, model.texts, strict=True)
        ]


def _values(parameter: s.Parameter) -> list[Expression]:
    return list(filter(None, (parameter.assigned, parameter.default)))


def _scrubbed(
    source: Source, text: str, hidden: list[Expression], checked: list[Expression]
) -> str:
    redacted = redact_source(text, 0, len(text))
    hidden_at, checked_at = (
        {at for node in nodes if node.span.source is source for at in range(*node.span[1:])}
        for nodes in (hidden, checked)
    )

    def replacement(token: re.Match[str]) -> str:
        if token[0][0] in "#/":
            return re.sub(".", " ", token[0])
        if token.start() in hidden_at:
            return f"'{'*' * (len(token[0]) - 2)}'"
        return redacted[token.start() : token.end()] if token.start() in checked_at else token[0]

    return re.sub(_TOKEN, replacement, text)
