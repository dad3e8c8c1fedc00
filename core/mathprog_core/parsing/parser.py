"""Parses a model section, in one pass, into a tree with names resolved and types checked."""

import gc
import re
from collections.abc import Collection, Sequence

from mathprog_core.errors import ModelError, counted, nearest_name_hint
from mathprog_core.limits import deep_recursion
from mathprog_core.parsing import hints
from mathprog_core.parsing import scope as check
from mathprog_core.parsing.declaration_parser import DeclarationParser
from mathprog_core.parsing.expression_parser import CONCAT, OR, UNION
from mathprog_core.parsing.lexer import DEEPEST_NESTING, END_OF_FILE, is_name, is_string
from mathprog_core.parsing.scope import A_VALUE, Tuple, computed_object_error
from mathprog_core.source import Source, Span
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Call, Domain, DummyReference, Expression, Type

_ACTIONS = ("check", "display", "printf", "for")
_KEYWORDS = (*_ACTIONS, "set", "param", "var", "minimize", "maximize", "solve", "table", "subject")


def parse_model(source: Source, *, as_defaults: Collection[str] = ()) -> s.CheckedModel:
    """For the parameters named in `as_defaults`, `:=` is read as `default`."""
    # A growing tree holds no garbage, and searching it for some would nearly double the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with deep_recursion():
            return _Parser(source, as_defaults).model()
    finally:
        if was_collecting:
            gc.enable()


def parse_tables_file(
    model: s.CheckedModel, source: Source, as_defaults: Collection[str] = ()
) -> s.CheckedModel:
    """The model with a tables file's statements.

    Those that it adds above `solve` stand last there, and are still to be given their turns.
    """
    with deep_recursion():
        return _TablesParser(model, source, as_defaults).model_with_file()


class _Parser(DeclarationParser):
    """The whole parser: it adds the statements that declare nothing."""

    _replaceable: Sequence[s.TableStatement] = ()  # the tables that a tables file may name again

    def model(self) -> s.CheckedModel:
        statements = []
        while self.token not in (END_OF_FILE, "data", "end"):
            statements.append(self._statement())
        data_start = None
        if self.accept("data"):
            self.expect(";", "';' after data", "Name data files with -d on the command line.")
            data_start = self.ends[self.at - 1]
        if not statements:
            raise self.error("the model has no statements")
        return s.CheckedModel(self.source, tuple(statements), self.declarations, data_start)

    def _statement(self) -> s.Statement:
        if self.token in _ACTIONS:
            return self._action()
        first = self.at
        if self.accept("table"):
            return self._table()
        if self.accept("solve"):
            if self.is_solved:
                raise self.error_at_last("a model can have only one solve")
            self.is_solved = True
            self.end_statement()
            return s.Solve(self.span_at(first))
        declaration = self._declaration()
        self.release(declaration.domain)
        return declaration

    def _declaration(self) -> s.Declaration:
        if self.accept("set"):
            return self.set_declaration()
        if self.accept("param"):
            return self.parameter()
        keyword = self.token
        if keyword not in (*_KEYWORDS, "subj", "s.t."):
            self._require_constraint_name()
        if self.is_solved:
            raise self.error("variables, constraints and objectives must be declared above solve")
        if self.accept("var"):
            return self.variable()
        if self.accept("minimize") or self.accept("maximize"):
            return self.constraint(keyword)
        if self.accept("subject") or self.accept("subj"):
            self.expect("to", f"'to' after {keyword}")
        else:
            self.accept("s.t.")
        return self.constraint()

    def _require_constraint_name(self) -> None:
        """A statement without a keyword is a constraint, unless it cannot be the start of one."""
        token, following = self.tokens[self.at : self.at + 2]
        if self.has_label():
            return
        if token in self.names and following == ":=":
            raise self.unexpected("a statement", "A value is given where its object is declared.")
        if self.begins_formula() and token not in ("{", ":"):
            raise self.unnamed()
        hint = hints.for_word(hints.STATEMENTS, token)
        if is_name(token) and following == "{" and not hint:
            return  # a constraint whose domain or colon is at fault
        keywords = (*_KEYWORDS, "s.t.", "data", "end")
        raise self.unexpected("a statement", hint or nearest_name_hint(token, keywords))

    def _action(self) -> s.Action:
        first = self.at
        wanted = "check, display, printf or for inside a for"
        keyword = self.one_of(_ACTIONS, wanted, hints.INSIDE_FOR)
        if keyword == "for":
            return self._for(first)
        domain = self.domain() if self.token == "{" else None
        self.accept(":")
        action: s.Action
        if keyword == "check":
            condition = self.typed(OR, check.LOGICAL_ONLY, "what is checked")
            action = s.Check(self.span_from(first), domain, condition)
        elif keyword == "display":
            items = self.listed(self._display_item)
            action = s.Display(self.span_from(first), domain, tuple(items))
        else:
            action = self._printf(first, domain)
        self.end_statement()
        self.release(domain)
        return action

    def _for(self, first: int) -> s.For:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.too_deep()
        domain = self.domain()
        self.accept(":")
        body = []
        if self.accept("{"):
            while not self.accept("}"):
                body.append(self._action())
        else:
            body.append(self._action())
        self.release(domain)
        self.depth -= 1
        return s.For(self.span_from(first), domain, tuple(body))

    def _display_item(self) -> s.Declaration | Expression:
        whole = self.declarations.get(self.token)
        if whole and self.tokens[self.at + 1] in (",", ";"):
            if isinstance(whole, s.Variable | s.Constraint):
                self.require_solution(whole, self.span_at(self.at))
            self.at += 1
            return whole
        first = self.at
        item = self.expression(OR)
        if isinstance(item, Tuple):
            return Call(item.span, item.type, 0, "()", item.arguments)
        if isinstance(item, DummyReference) and self.tokens[first] == "(":
            return Call(self.span_from(first), item.type, 0, "()", (item,))
        return item

    def _printf(self, first: int, domain: Domain | None) -> s.Printf:
        format_ = self.typed(CONCAT, A_VALUE, "the format")
        arguments = []
        while self.accept(","):
            arguments.append(self.typed(UNION, check.PRINTABLE, "an argument of printf"))
        append = self.accept(">>")
        file = self.typed(CONCAT, A_VALUE, "a file name") if append or self.accept(">") else None
        return s.Printf(self.span_from(first), domain, format_, tuple(arguments), file, append)

    def _table(self) -> s.TableIn | s.TableOut:
        first = self.at - 1
        name = self.name("the name of a table")
        if all(table.name != name for table in self._replaceable):
            self.require_unused(name, self.span_at(first + 1))
        self.alias()
        if self.token == "OUT":
            raise self.error("an output table needs an indexing expression before OUT")
        table = self._table_out(first, name) if self.token == "{" else self._table_in(first, name)
        self.end_statement("',' or ';'")
        return table

    def _table_arguments(self) -> tuple[Expression, ...]:
        arguments = [self.typed(CONCAT, A_VALUE, "the name of a table driver")]
        while not self.accept(":"):
            if self.token in (";", "[", END_OF_FILE) or self.tokens[self.at + 1] in ("<-", "~"):
                raise self.unexpected("':' after the table's arguments")
            self.accept(",")
            arguments.append(self.typed(CONCAT, A_VALUE, "an argument of a table"))
        return tuple(arguments)

    def _table_in(self, first: int, name: str) -> s.TableIn:
        self.expect("IN", "IN, or an indexing expression and OUT")
        arguments = self._table_arguments()
        control_set = None
        if self.token != "[":
            control_set = self.declared(s.SetDeclaration, "a set")
            self._require_data_taker(control_set)
            if control_set.domain:
                message = f"{control_set.name} has subscripts, so a table cannot fill it"
                raise self.error_at_last(message)
            self.expect("<-")
        opening = self.at
        self.expect("[", "the key fields in square brackets")
        keys = self.listed(self._field)
        self.expect("]", "',' or ']'")
        has_keys = f"the table has {counted(len(keys), 'key field')}"
        if control_set and control_set.dimen != len(keys):
            message = f"{control_set.name} has dimension {control_set.dimen}, but {has_keys}"
            raise ModelError(message, self.span_from(opening))
        parameters = []
        while self.accept(","):
            parameter = self.declared(s.Parameter, "a parameter")
            if parameter.subscript_count != len(keys):
                takes = counted(parameter.subscript_count, "subscript")
                raise self.error_at_last(f"{parameter.name} takes {takes}, but {has_keys}")
            self._require_data_taker(parameter)
            parameters.append((parameter, self._field() if self.accept("~") else parameter.name))
        span = self.span_from(first)
        return s.TableIn(span, name, arguments, control_set, tuple(keys), tuple(parameters))

    def _require_data_taker(self, declaration: s.Valued) -> None:
        if declaration.assigned:
            raise self.error_at_last(*computed_object_error(declaration, self.span_at(self.at)))

    def _table_out(self, first: int, name: str) -> s.TableOut:
        domain = self.domain()
        self.expect("OUT", "OUT, as only an output table has an indexing expression")
        # The arguments are evaluated once, outside the domain.
        hidden = {dummy.name: dummy for dummy in domain.dummies if dummy.name}
        self.release(domain)
        arguments = self._table_arguments()
        self.names.update(hidden)
        fields = self.listed(self._output_field)
        self.release(domain)
        return s.TableOut(self.span_from(first), name, arguments, domain, tuple(fields))

    def _output_field(self) -> tuple[Expression, str]:
        leading = self.token
        value = self.typed(CONCAT, A_VALUE, "the value of a field")
        if self.accept("~"):
            return value, self._field()
        if not is_name(leading):
            raise ModelError("this value needs a field name", value.span, "Add one: value~NAME.")
        return value, leading

    def _field(self) -> str:
        """A name, or any text in quotes."""
        return self.alias() if is_string(self.token) else self.name("the name of a field")


class _TablesParser(_Parser):
    """Parses a tables file, which sees all that the model and earlier such files declare."""

    def __init__(self, model: s.CheckedModel, source: Source, as_defaults: Collection[str]) -> None:
        super().__init__(source, as_defaults)
        self._model = model
        self._above, self._below = list(model.above_solve), list(model.below_solve)
        self._replaceable = [t for t in model.statements if isinstance(t, s.TableStatement)]
        self._replaced: list[s.TableStatement] = []
        for declaration in model.declarations.values():
            self.declare(declaration)

    def model_with_file(self) -> s.CheckedModel:
        self._declare_run_facts()
        while self.token not in (END_OF_FILE, "end"):
            self._take_statement()
        self._refuse_partial_replacement()
        model = self._model
        solve = [each for each in model.statements if isinstance(each, s.Solve)]
        if self._below and not solve:
            solve = [s.Solve(self._below[0].span)]
        return model._replace(
            statements=(*self._above, *solve, *self._below),
            declarations=self.declarations,
            tables_files=(*model.tables_files, self.source),
            replaced=(*model.replaced, *self._replaced),
        )

    def _declare_run_facts(self) -> None:
        """Only those that the file mentions, and that neither it nor the model declares."""
        pairs = zip(self.tokens, self.tokens[1:], strict=False)
        taken = {*self.names, *(name for keyword, name in pairs if keyword in ("set", "param"))}
        for name, type_ in s.RUN_FACTS.items():
            if name not in taken and (mention := re.search(rf"\b{name}\b", self.source.text)):
                span = Span(self.source, *mention.span())
                kind = "symbolic" if type_ is Type.SYMBOL else "numeric"
                value = Call(span, type_, 0, name, ())
                self.declare(s.Parameter(span, name, "", None, kind, assigned=value))

    def _take_statement(self) -> None:
        if self.token == "table":
            return self._take_table()
        if self.token == "data":
            hint = "Name data files with -d, or give a parameter its value with := or default."
            raise self.error("a tables file cannot have a data section", hint)
        if self.token in ("var", "minimize", "maximize", "subject", "subj", "s.t.") or (
            self.token not in _KEYWORDS and self.has_label()
        ):
            raise self.error("variables, constraints and objectives belong in the model")
        if not isinstance(statement := self._statement(), s.Solve):
            (self._below if self.is_solved else self._above).append(statement)

    def _take_table(self) -> None:
        """It is parsed for the side of `solve` on which it will run."""
        name, was_solved = self.tokens[self.at + 1], self.is_solved
        is_output = "{" in self.tokens[self.at + 2 : self.at + 4]
        namesakes = [table for table in self._replaceable if table.name == name]
        namesakes.sort(key=lambda table: isinstance(table, s.TableOut) != is_output)
        is_late = namesakes[0] in self._below if namesakes else was_solved or is_output
        self.is_solved = is_late
        table = self._statement()
        self.is_solved = was_solved
        side = self._below if is_late else self._above
        if namesakes:
            side[side.index(namesakes[0])] = table
            self._replaceable = [each for each in self._replaceable if each is not namesakes[0]]
            self._replaced.append(namesakes[0])
        else:
            side.append(table)

    def _refuse_partial_replacement(self) -> None:
        """Which of several tables with one name is meant cannot be told, unless all are."""
        gone = {(table.name, type(table)) for table in self._replaced}
        for table in self._replaceable:
            if (table.name, type(table)) in gone:
                raise ModelError(
                    f"{self.source.name} replaces another table {table.name}, but not this one",
                    table.span,
                    "Give it a statement for each table of that name, in the same order.",
                )
