"""Makes one model of a model's file and its tables files, and gives each statement its turn."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.analysis import RANDOM, Analysis, displayed_whole
from mathprog_core.evaluation.table_statements import binding_of
from mathprog_core.parsing.parser import parse_model, parse_tables_file
from mathprog_core.source import Source
from mathprog_core.syntax import statements as s


def parse_sources(sources: Sequence[Source], as_defaults: Collection[str] = ()) -> s.CheckedModel:
    """The model in the first source, with the tables files in the others. See `parse_model`."""
    model = parse_model(sources[0], as_defaults=as_defaults)
    if not sources[1:]:
        return model
    own_count = len(model.above_solve)
    for number, source in enumerate(sources[1:], 1):
        model = parse_tables_file(model, Source(source.name, source.text, number), as_defaults)
    above = _Order(model, own_count).statements()
    return model._replace(statements=(*above, *model.statements[len(model.above_solve) :]))


class _Order:
    """Puts the statements that tables files have above `solve` among the model's own.

    They keep their order, and run as soon as the model's own tables have brought what they use.
    A `table IN` goes out of turn if a statement needs its data before that.
    """

    def __init__(self, model: s.CheckedModel, own_count: int) -> None:
        self._model, self._analysis = model, Analysis(model)
        self._own = model.above_solve[:own_count]
        self._waiting = list(model.above_solve[own_count:])
        self._placed: list[s.Statement] = []
        self._needs = cache(self._find_needs)
        self._refuse_use_of_solution()

    def statements(self) -> list[s.Statement]:
        # What draws random numbers goes last, so that the model gets the same ones as without it.
        awaited = {RANDOM, *(each for own in self._own for each in _made_by(own))}
        for statement in self._own:
            while self._waiting and awaited.isdisjoint(self._needs(self._waiting[0])):
                self._place(self._waiting.pop(0))
            self._place(statement)
            awaited.difference_update(_made_by(statement))
        while self._waiting:
            self._place(self._waiting.pop(0))
        return self._placed

    def _place(self, statement: s.Statement) -> None:
        for table in [each for each in self._waiting if isinstance(each, s.TableIn)]:
            if table in self._waiting and not self._needs(statement).isdisjoint(table.filled):
                self._waiting.remove(table)
                self._place(table)
        self._placed.append(statement)

    def _find_needs(self, statement: s.Statement) -> set[object]:
        """All that running the statement can call on. Declaring a set or the like runs nothing."""
        if isinstance(statement, s.Lazy):
            return set()
        named = [*displayed_whole(statement), *self._bound(statement)]
        return set[object](named).union(*map(self._analysis.reach, (statement, *named)))

    def _bound(self, statement: s.Statement) -> list[s.Declaration]:
        """The parameters that a table's option `bind` names."""
        if not isinstance(statement, s.TableStatement):
            return []
        texts = [str(getattr(node, "value", "unknown=")) for node in statement.arguments]
        options = binding_of(statement, texts).options
        names = ",".join(value for name, value in options if name.lower() == "bind").split(",")
        return list(filter(None, map(self._model.declarations.get, map(str.strip, names))))

    def _refuse_use_of_solution(self) -> None:
        """A tables file sees the parameters below the model's `solve`, which may be results."""
        solved, mentions = s.Variable | s.Constraint, self._analysis.mentions
        valued = (each for each in self._model.below_solve if isinstance(each, s.Valued))
        results = [each for each in valued if any(isinstance(x, solved) for x in mentions(each))]
        results += self._model.run_facts(s.SOLUTION_FACTS)
        files = self._model.tables_files
        for statement in (each for each in self._model.above_solve if each.span.source in files):
            if used := next(filter(self._needs(statement).__contains__, results), None):
                hint = "Put `solve;` before this statement."
                raise ModelError(f"{used.name} has no value above solve", statement.span, hint)


def _made_by(statement: s.Statement) -> Iterable[s.Declaration]:
    """The objects that cannot be used until the statement has run."""
    if isinstance(statement, s.TableIn):
        return statement.filled
    return [statement] if isinstance(statement, s.Constraint) else ()
