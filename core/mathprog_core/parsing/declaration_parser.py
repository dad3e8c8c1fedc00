"""Parses the declarations of sets, parameters, variables, constraints and objectives."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import TypeVar

from mathprog_core.errors import ModelError
from mathprog_core.parsing import hints
from mathprog_core.parsing import scope as check
from mathprog_core.parsing.expression_parser import CONCAT, SYNONYMS, UNION, ExpressionParser
from mathprog_core.parsing.lexer import END_OF_FILE, is_name, is_number, is_string, number_value
from mathprog_core.parsing.scope import A_FORM, A_NUMBER, A_SET, A_VALUE, LINEAR, complete
from mathprog_core.parsing.term_lists import TermListReader
from mathprog_core.source import Source, Span
from mathprog_core.syntax import statements as s
from mathprog_core.syntax.expressions import Expression

_D = TypeVar("_D", bound=s.Declaration)

_LARGEST_DIMEN = 20
_RELATIONS = ("<", "<=", "=", "==", ">=", ">", "<>", "!=")
_WHOLE_KINDS = ("integer", "binary", "logical")
_SET_ATTRIBUTES = ("dimen", "within", "in", ":=", "default", "data")
_PARAMETER_ATTRIBUTES = (*_WHOLE_KINDS, *_RELATIONS, "symbolic", "in", "within", ":=", "default")
_VARIABLE_ATTRIBUTES = (*_WHOLE_KINDS, *_RELATIONS)
_STRICT_HINT = "A linear program has only <=, >= and =."


class DeclarationParser(ExpressionParser):
    """The part of the parser that reads declarations, each from just after its keyword."""

    def __init__(self, source: Source, as_defaults: Collection[str]) -> None:
        super().__init__(source)
        self._as_defaults = as_defaults
        self._term_lists = TermListReader(self.tokens, self.names)

    def declared(self, kind: type[_D], wanted: str) -> _D:
        """The object of this kind whose name is the next token."""
        span = self.span_at(self.at)
        name = self.name(f"the name of {wanted}")
        found = self.declarations.get(name)
        if found is None:
            raise self.undefined(name, span)
        if not isinstance(found, kind):
            raise ModelError(f"expected {wanted}, but found the {found.noun} {name}", span)
        return found

    def _heading(self, kind: type[_D], noun: str) -> _D:
        span = self.span_at(self.at)
        name = self.name(f"the name of {noun}")
        self.require_unused(name, span)
        alias = self.alias()
        if self.token in ("[", "("):
            hint = f"A declaration's domain stands in braces: {name}{{i in I}}."
            raise self.unexpected(f"a domain or the rest of {noun}", hint)
        declaration = kind(span, name, alias, self.domain() if self.token == "{" else None)
        self.declare(declaration)
        return declaration

    def _attributes(self, known: tuple[str, ...], mistakes: Mapping[str, str]) -> Iterator[str]:
        """The word that opens each attribute, to the statement's end. Earlier ones are `_seen`."""
        self._seen: list[str] = []
        while self.accept(",") or self.token in known:
            word = self.one_of(known, "an attribute", mistakes)
            yield SYNONYMS.get(word, word)
            self._seen.append(SYNONYMS.get(word, word))
        if self.token == "=":
            raise self.unexpected("an attribute or ';'", "To assign a value, write :=.")
        self.end_statement("an attribute or ';'", known, mistakes)

    def _source(self, declared: s.Valued, word: str) -> str:
        """The field that `:=` or `default` fills. An object has one source of values."""
        is_gathered = getattr(declared, "gather", None) and word != "default"
        if declared.assigned or (declared.default and word != "data") or is_gathered:
            message = f"{declared.name} already has a value or a default, so {word} cannot follow"
            raise self.error_at_last(message)
        return "default" if word == "default" or declared.name in self._as_defaults else "assigned"

    def set_declaration(self) -> s.SetDeclaration:
        declared = self._heading(s.SetDeclaration, "a set")
        complete(declared, dimen=0)  # not known yet
        for word in self._attributes(_SET_ATTRIBUTES, hints.SET_ATTRIBUTES):
            if word == "dimen":
                if declared.dimen:
                    known = f"is already known to be {declared.dimen}"
                    hint = "Write dimen once, as the first attribute."
                    raise self.error_at_last(f"the dimension of {declared.name} {known}", hint)
                complete(declared, dimen=self._whole_number("the dimension", _LARGEST_DIMEN))
            elif word in ("within", "in"):
                complete(declared, within=(*declared.within, self._members(declared, word)))
            else:
                field = self._source(declared, word)
                if word == "data":
                    self._gather(declared)
                else:
                    complete(declared, **{field: self._members(declared, word)})
        complete(declared, dimen=declared.dimen or 1)
        return declared

    def _whole_number(self, role: str, largest: int) -> int:
        value = number_value(self.token, self.span_at(self.at)) if is_number(self.token) else 0.0
        if not (value.is_integer() and 1 <= value <= largest):
            raise self.error(f"{role} must be a whole number from 1 to {largest}")
        self.at += 1
        return int(value)

    def _members(self, declared: s.SetDeclaration, word: str) -> Expression:
        members = self.typed(UNION, A_SET, f"what follows {word}")
        dimen = declared.dimen or members.dimen
        complete(declared, dimen=dimen)
        return check.require_dimension(members, dimen, f"{declared.name} has dimension {dimen}")

    def _gather(self, declared: s.SetDeclaration) -> None:
        first = self.at
        plain = self.declared(s.SetDeclaration, "a set")
        if plain.domain or plain is declared:
            raise self.error_at_last("what follows data must be another set, with no subscripts")
        dimen = plain.dimen - declared.subscript_count
        if dimen < 1 or declared.dimen not in (0, dimen):
            needed = declared.subscript_count + (declared.dimen or 1)
            raise self.error_at_last(
                f"{plain.name} has dimension {plain.dimen}, "
                f"but the subscripts and tuples of {declared.name} need {needed}"
            )
        self.expect("(", "the order of the components, as in (2,1)")
        order = self.listed(lambda: self._whole_number("a component", plain.dimen) - 1)
        self.expect(")")
        if sorted(order) != list(range(plain.dimen)):
            message = f"each of the {plain.dimen} components of {plain.name} must be listed once"
            raise ModelError(message, self.span_from(first))
        complete(declared, dimen=dimen, gather=(plain, tuple(order)))

    def parameter(self) -> s.Parameter:
        declared = self._heading(s.Parameter, "a parameter")
        for word in self._attributes(_PARAMETER_ATTRIBUTES, hints.PARAMETER_ATTRIBUTES):
            role = f"what follows {word}"
            if word == "symbolic":
                if self._seen:
                    raise self.error_at_last("symbolic must be the first attribute")
                complete(declared, kind=word)
            elif word in _WHOLE_KINDS:
                self._whole_kind(declared, word)
            elif word in ("in", "within"):
                reason = "a parameter's value is a single number or symbol"
                superset = check.require_dimension(self.typed(UNION, A_SET, role), 1, reason)
                complete(declared, within=(*declared.within, superset))
            elif word in _RELATIONS:
                condition = (word, self.typed(CONCAT, A_VALUE, role))
                complete(declared, conditions=(*declared.conditions, condition))
            else:
                field = self._source(declared, word)
                complete(declared, **{field: self.typed(CONCAT, A_VALUE, role)})
        return declared

    def _whole_kind(self, declared: s.Parameter | s.Variable, word: str) -> None:
        if declared.kind == "symbolic":
            raise self.error_at_last(f"a symbolic parameter cannot be {word}")
        if word in self._seen or (word != "integer" and declared.kind == "binary"):
            raise self.error_at_last(f"{declared.name} is already {word}")
        if declared.kind != "binary":
            complete(declared, kind="integer" if word == "integer" else "binary")

    def variable(self) -> s.Variable:
        declared = self._heading(s.Variable, "a variable")
        for word in self._attributes(_VARIABLE_ATTRIBUTES, hints.VARIABLE_ATTRIBUTES):
            if word in _WHOLE_KINDS:
                self._whole_kind(declared, word)
            else:
                self._bound(declared, word)
        return declared

    def _bound(self, declared: s.Variable, relation: str) -> None:
        sides = {">=": ("lower",), "<=": ("upper",), "=": ("lower", "upper")}.get(relation)
        if sides is None:
            raise self.error_at_last(f"a bound cannot use {relation}", _STRICT_HINT)
        for side in sides:
            if getattr(declared, side):
                has = "a fixed value" if "=" in self._seen else f"its {side} bound"
                raise self.error_at_last(f"{declared.name} already has {has}")
        bound = self.expression(CONCAT)
        if bound.type is LINEAR:
            hint = hints.DEFINED_VARIABLE if relation == "=" else "Write it as a constraint."
            message = "a bound must be a number, but is an expression with variables"
            raise ModelError(message, bound.span, hint)
        complete(declared, **dict.fromkeys(sides, check.require(bound, A_NUMBER, "a bound")))

    def has_label(self) -> bool:
        """Whether a name, perhaps an alias and a domain, and then a colon come next."""
        place, depth = self.at + 1 + is_string(self.tokens[self.at + 1]), 0
        while (token := self.tokens[place]) == "{" or (depth and token != END_OF_FILE):
            depth += (token == "{") - (token == "}")
            place += 1
        return token == ":" and is_name(self.token)

    def begins_formula(self) -> bool:
        """Whether the next token begins an expression or a domain, where a label was expected."""
        token, following = self.tokens[self.at : self.at + 2]
        if self.has_label():
            return False
        is_operator = token in ("sum", "forall", "abs", "min", "max") and following in ("{", "(")
        is_operand = is_number(token) or token in self.names
        return is_operator or is_operand or token in ("(", "-", "{", ":")

    def unnamed(self, sense: str = "") -> ModelError:
        noun = "an objective" if sense else "a constraint"
        form = hints.OBJECTIVE_FORM.replace("minimize", sense) if sense else hints.CONSTRAINT_FORM
        return self.error(f"{noun} needs a name and a colon", f"Write it like {form}.")

    def constraint(self, sense: str = "") -> s.Constraint:
        """A constraint, or with a `sense` an objective."""
        if self.token == "if" and not sense:
            raise self.unexpected("the name of a constraint", hints.CONDITIONAL_CONSTRAINT)
        if self.begins_formula():
            raise self.unnamed(sense)
        declared = self._heading(s.Constraint, "an objective" if sense else "a constraint")
        self.expect(":", f"':' after the {'objective' if sense else 'constraint'}'s name")
        if not declared.domain and (found := self._term_lists.read(self.at, sense)):
            terms, relation, last = found
            span = Span(self.source, self.starts[self.at], self.ends[last])
            parse = partial(_sides_of, span, terms)
            complete(declared, relation=relation, terms=terms, parse_operands=parse)
            self.at = last + 1
        elif sense:
            complete(declared, relation=sense)  # an error in its formula may say what it is
            complete(declared, operands=(self.typed(CONCAT, A_FORM, "an objective"),))
            self.end_statement()
        else:
            self._sides(declared)
        return declared

    def _sides(self, declared: s.Constraint) -> None:
        operands = [self._side()]
        relation = self._constraint_relation()
        operands.append(self._side())
        if self.token == "," or self.token in _RELATIONS:
            # AMPL's `==>` and `<==` are two tokens each.
            if (arrow := self.token + self.tokens[self.at + 1]) in ("==>", "<=="):
                hint = hints.for_word(hints.AFTER_CONSTRAINT, arrow)
                raise self.error("an implication between constraints is not linear", hint)
            if self._constraint_relation() != relation or relation == "=":
                raise self.error_at_last("a double inequality needs <= twice or >= twice")
            operands.append(self._side())
            for outer in operands[::2]:
                if outer.type is LINEAR:
                    message = "only the middle of a double inequality can hold variables"
                    raise ModelError(message, outer.span, "Write it as two constraints.")
        complete(declared, relation=relation, operands=tuple(operands))
        self.end_statement(hints=hints.AFTER_CONSTRAINT)

    def _side(self) -> Expression:
        return self.typed(CONCAT, A_FORM, "a side of a constraint")

    def _constraint_relation(self) -> str:
        self.accept(",")
        relation = SYNONYMS.get(self.token, self.token)
        if relation in ("<", ">", "<>"):
            choice = f"It is a choice between < and >. {hints.AFTER_CONSTRAINT['or ||']}"
            hint = choice if relation == "<>" else ""
            raise self.error(f"a constraint cannot use {self.token}", _STRICT_HINT, hint)
        self.one_of(_RELATIONS, "<=, >= or = in this constraint")
        return relation


def _sides_of(span: Span, terms: s.TermList) -> tuple[Expression, ...]:
    """The trees of a term list's sides. Each is followed by one token: a relation or the `;`."""
    parser = ExpressionParser(*span)
    parser.names.update((variable.name, variable) for variable in terms.variables)
    parser.names.update((use.parameter.name, use.parameter) for use in terms.uses)
    sides = []
    while parser.token != END_OF_FILE:
        sides.append(parser.expression(CONCAT))
        parser.at += 1
    return tuple(sides)
