"""Parses expressions and indexing expressions into typed nodes, by precedence climbing."""

import sys
from collections.abc import Collection, Mapping

from mathprog_core.errors import ModelError, counted, nearest_name_hint
from mathprog_core.parsing import hints, lexer
from mathprog_core.parsing import scope as check
from mathprog_core.parsing.lexer import DEEPEST_NESTING, is_name
from mathprog_core.parsing.scope import LINEAR, LOGICAL, NUMBER, SET, SYMBOL, ScopedCursor, require
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax.expressions import Dummy, Expression
from mathprog_core.syntax.statements import Declaration

# Levels of precedence, from the loosest. Parsing at a level takes in all tighter operators.
OR, AND, NOT, RELATION, UNION, INTER, CROSS, RANGE = range(1, 9)
CONCAT, SUM, PRODUCT, SIGN, POWER, ATOM = range(9, 15)

_LEVELS = {
    token: level
    for level, tokens in {
        OR: "or ||",
        AND: "and &&",
        RELATION: "< <= = == >= > <> != in within not !",
        UNION: "union diff symdiff",
        INTER: "inter",
        CROSS: "cross",
        RANGE: "..",
        CONCAT: "&",
        SUM: "+ - less",
        PRODUCT: "* / div mod",
        POWER: "^ **",
    }.items()
    for token in tokens.split()
}
SYNONYMS = {"||": "or", "&&": "and", "!": "not", "==": "=", "!=": "<>", "**": "^"}
_ITERATED = ("sum", "prod", "min", "max", "forall", "exists", "setof")
_FOR_MEMBERSHIP = "To test for membership, put it after the colon."


class ExpressionParser(ScopedCursor):
    """The part of the parser that reads expressions and domains."""

    def typed(
        self, level: int, wanted: check.AllowedTypes, role: str, operator: str = ""
    ) -> Expression:
        """The next expression, which must be what is wanted (see `require`)."""
        return require(self.expression(level), wanted, role, operator)

    def expression(self, level: int) -> Expression:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.too_deep()
        tokens = self.tokens
        first = self.at
        token = tokens[first]
        ceiling = ATOM  # an operator at or above it has been dealt with, or may not repeat
        named = self.names.get(token)
        if named is not None and tokens[first + 1] not in ("(", "{"):
            left = self._named(named)
        elif token in ("-", "+") and level <= SIGN:
            self.at += 1
            operand = self.typed(POWER, check.A_FORM, "what follows a sign")
            type_ = LINEAR if operand.type is LINEAR else NUMBER
            left, ceiling = e.Call(self.span_from(first), type_, 0, token, (operand,)), SIGN
        elif token in ("not", "!") and level <= NOT:
            self.at += 1
            operand = self.typed(RELATION, check.A_CONDITION, "what follows not")
            left, ceiling = e.Call(self.span_from(first), LOGICAL, 0, "not", (operand,)), NOT
        else:
            left = self._primary()
        while level <= (found := _LEVELS.get(tokens[self.at], 0)) < ceiling:
            ceiling = found
            if found == RELATION:
                left = self._relation(first, left)
            elif found == RANGE:
                left = self._range(first, left)
            else:
                left = self._chain(first, left, found)
        self.depth -= 1
        return left

    def _chain(self, first: int, left: Expression, level: int) -> Expression:
        tokens = self.tokens
        operands, operators = [left], []
        # An exponent may have a sign, and takes in further powers.
        tighter = SIGN if level == POWER else level + 1
        while _LEVELS.get(token := tokens[self.at]) == level:
            self.at += 1
            operators.append(SYNONYMS.get(token, token))
            operands.append(self.expression(tighter))
        build = check.arithmetic_chain if level in (SUM, PRODUCT) else check.plain_chain
        return build(self.span_from(first), operands, operators)

    def _relation(self, first: int, left: Expression) -> Expression:
        operator = SYNONYMS.get(self.token, self.token)
        self.at += 1
        if operator == "not":
            if self.token not in ("in", "within"):
                raise self.unexpected("in or within after not")
            inner = self._relation(first, left)
            if isinstance(inner, e.Within):
                return inner._replace(disjoint=True)
            return e.Call(inner.span, LOGICAL, 0, "not", (inner,))
        right = self.expression(UNION)
        span = self.span_from(first)
        sides = f"the left side of {operator}", f"the right side of {operator}"
        if operator == "in":
            if left.type is SET:
                hint = "To ask whether one set lies in another, write within."
                raise ModelError("a set cannot be a member of a set", left.span, hint)
            member = check.components_of(left, sides[0])
            reason = f"the member has {counted(len(member), 'component')}"
            check.require_dimension(require(right, check.A_SET, sides[1]), len(member), reason)
            return e.Membership(span, LOGICAL, 0, member, right)
        for operand, role in zip((left, right), sides, strict=True):
            require(operand, check.A_SET if operator == "within" else check.A_VALUE, role, operator)
        if operator != "within":
            return e.Comparison(span, LOGICAL, 0, operator, left, right)
        reason = f"the one before within has dimension {left.dimen}"
        check.require_dimension(right, left.dimen, reason)
        return e.Within(span, LOGICAL, 0, left, right)

    def _range(self, first: int, start: Expression) -> e.Range:
        require(start, check.A_NUMBER, "the start of a range")
        self.at += 1
        stop = self.typed(CONCAT, check.A_NUMBER, "the end of a range")
        role = "the step of a range"
        step = self.typed(CONCAT, check.A_NUMBER, role) if self.accept("by") else None
        return e.Range(self.span_from(first), SET, 1, start, stop, step)

    def _primary(self) -> Expression:
        first = self.at
        token = self.tokens[first]
        if token == "(":
            self.at += 1
            inside = self.listed(lambda: self.expression(OR))
            self._close(first, ")")
            if len(inside) == 1:
                return inside[0]
            components = tuple(require(x, check.A_VALUE, "a component of a tuple") for x in inside)
            return check.Tuple(self.span_from(first), SYMBOL, -1, "()", components)
        if token == "if":
            return self._conditional()
        if token == "{":
            return self._braces()
        span = self.span_at(first)
        if is_name(token):
            if self.tokens[first + 1] not in ("(", "{"):
                raise self.undefined(token, span)
            return self._call() if self.tokens[first + 1] == "(" else self._iterated()
        if lexer.is_number(token):
            literal = e.Literal(span, NUMBER, 0, lexer.number_value(token, span))
        elif lexer.is_string(token):
            literal = e.Literal(span, SYMBOL, 0, lexer.string_value(token))
        elif token == "Infinity":
            literal = e.Literal(span, NUMBER, 0, sys.float_info.max)
        else:
            raise self.unexpected("an expression", hints.for_word(hints.OPERANDS, token))
        self.at += 1
        return literal

    def _close(self, opening: int, bracket: str) -> None:
        if self.tokens[self.at] != bracket:
            span = self.span_at(opening)
            hint = f"The {span.text} on line {span.line}, column {span.column} is open."
            raise self.unexpected(f"'{bracket}'", hint)
        self.at += 1

    def _built_in(self, noun: str, known: Collection[str], mistakes: Mapping[str, str]) -> str:
        """Read the name of a function or of an iterated operator. These are not reserved."""
        if (name := self.token) not in known:
            hint = f"Subscripts go in square brackets: {name}[...]." if name in self.names else ""
            hint = hint or hints.for_word(mistakes, name) or nearest_name_hint(name, known)
            raise self.error(f"there is no {noun} {name}", hint)
        self.at += 1
        return name

    def _call(self) -> e.Call:
        first = self.at
        name = self._built_in("function", check.FUNCTIONS, hints.FUNCTIONS)
        self.at += 1
        arguments = [] if self.token == ")" else self.listed(lambda: self.expression(UNION))
        self._close(first + 1, ")")
        span, (fewest, most, result, wanted) = self.span_from(first), check.FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            takes = counted(fewest, "argument")
            if most == fewest + 1:
                takes = f"{fewest} or {most} arguments"
            elif most > fewest:
                takes = f"at least {takes}"
            raise ModelError(f"{name} takes {takes}, but has {len(arguments) or 'none'}", span)
        for argument in arguments:
            require(argument, wanted, f"an argument of {name}", name)
        return e.Call(span, result, 0, name, tuple(arguments))

    def _iterated(self) -> Expression:
        first = self.at
        name = self._built_in("iterated operator", _ITERATED, hints.ITERATED_OPERATORS)
        domain = self.domain()
        role = f"the operand of {name}"
        if name == "setof":
            components = check.components_of(self.expression(CONCAT), role)
            self.release(domain)
            return e.SetOf(self.span_from(first), SET, len(components), domain, components)
        if name in ("forall", "exists"):
            integrand, type_ = self.typed(AND, check.A_CONDITION, role), LOGICAL
        else:
            wanted = check.A_FORM if name == "sum" else check.A_NUMBER
            integrand = self.typed(PRODUCT, wanted, role, name)
            type_ = LINEAR if integrand.type is LINEAR else NUMBER
        self.release(domain)
        return e.Iterated(self.span_from(first), type_, 0, name, domain, integrand)

    def _named(self, named: Declaration | Dummy) -> Expression:
        tokens = self.tokens
        first = self.at
        self.at += 1
        if isinstance(named, Dummy):
            if tokens[self.at] in ("[", "."):
                raise self.error(f"{named.name} is a dummy index: it takes no subscript or suffix")
            return e.DummyReference(self.span_at(first), SYMBOL, 0, named)
        subscripts = self._subscripts() if tokens[self.at] == "[" else ()
        suffix = ""
        if tokens[self.at] == ".":
            self.at += 1
            wanted = "a suffix (lb, ub, status, val or dual)"
            suffix = self.one_of(check.SUFFIXES, wanted, hints.SUFFIXES)
        return self.reference(self.span_from(first), named, subscripts, suffix)

    def _subscripts(self) -> tuple[Expression, ...]:
        tokens = self.tokens
        opening = self.at
        subscripts: list[Expression] = []
        while not subscripts or tokens[self.at] == ",":
            at = self.at = self.at + 1
            named = self.names.get(tokens[at])
            if isinstance(named, Dummy) and tokens[at + 1] in (",", "]"):  # a third of all nodes
                subscripts.append(e.DummyReference(self.span_at(at), SYMBOL, 0, named))
                self.at += 1
            else:
                subscripts.append(self.typed(CONCAT, check.A_VALUE, "a subscript", "["))
        self._close(opening, "]")
        return tuple(subscripts)

    def _conditional(self) -> Expression:
        first = self.at
        self.at += 1
        condition = self.typed(OR, check.A_CONDITION, "what follows if", "if")
        if self.token == "}":
            hint = "{if ...} belongs to AMPL."
            raise self.unexpected("'then'", hint, hints.CONDITIONAL_CONSTRAINT)
        self.expect("then")
        then = self.typed(UNION, check.A_BRANCH, "what follows then")
        type_, otherwise, role = then.type, None, "the else part, like the then part,"
        if self.accept("else"):
            otherwise = self.typed(UNION, check.A_SET if type_ is SET else check.A_FORM, role)
            reason = f"the then part has dimension {then.dimen}"
            check.require_dimension(otherwise, then.dimen, reason)
            if otherwise.type is LINEAR or type_ is NUMBER:
                type_ = otherwise.type
        elif type_ is SET:
            hint = "For no members: else {}."
            raise ModelError("a conditional set needs an else", self.span_from(first), hint)
        return e.Conditional(self.span_from(first), type_, then.dimen, condition, then, otherwise)

    def _braces(self) -> Expression:
        first = self.at
        if self.tokens[first + 1] == "}":
            self.at += 2
            return e.LiteralSet(self.span_from(first), SET, 1, ())
        domain = self.domain()
        self.release(domain)
        entry = domain.entries[0]
        is_plain = len(domain.entries) == 1 and domain.predicate is None
        if is_plain and isinstance(entry.set, e.LiteralSet) and entry.set.span == entry.span:
            return e.LiteralSet(domain.span, SET, entry.set.dimen, entry.set.tuples)
        return e.DomainSet(domain.span, SET, len(domain.dummies), domain)

    def domain(self) -> e.Domain:
        """An indexing expression. Its dummies stay in scope until the caller releases them."""
        first = self.at
        self.expect("{", "an indexing expression in braces")
        if self.token == "}":
            raise self.error("an indexing expression cannot be empty")
        entries = [self._entry()]
        while self.accept(","):
            if len(entries) == DEEPEST_NESTING:
                raise self.too_deep()
            entries.append(self._entry())
        role = "what follows the colon"
        predicate = self.typed(OR, check.A_CONDITION, role) if self.accept(":") else None
        self._close(first, "}")
        dummies = [slot for entry in entries for slot in entry.slots if isinstance(slot, Dummy)]
        return e.Domain(self.span_from(first), tuple(entries), predicate, tuple(dummies))

    def _entry(self) -> e.Entry:
        first = self.at
        token = self.tokens[first]
        slots: list[Dummy | Expression]
        if self.tokens[first + 1] == "in" and token not in self.names and is_name(token):
            slots = [Dummy(token)]
            self.at += 1
        elif token == "(" and self._opens_slots(first):
            slots = self._slots()
        else:
            members = self.expression(UNION)
            if members.type is not SET:
                members = self._literal_members(first, members)
            unnamed = tuple(Dummy("") for _ in range(members.dimen))
            return e.Entry(self.span_from(first), unnamed, members)
        self.at += 1
        members = self.typed(UNION, check.A_SET, "what follows in")
        if members.dimen != len(slots):
            indices = "1 index stands" if len(slots) == 1 else f"{len(slots)} indices stand"
            check.require_dimension(members, len(slots), f"{indices} before in")
        for slot in slots:
            if isinstance(slot, Dummy):
                self.names[slot.name] = slot
        return e.Entry(self.span_from(first), tuple(slots), members)

    def _opens_slots(self, opening: int) -> bool:
        """Whether this parenthesis holds a list and is followed by `in`."""
        tokens = self.tokens
        depth, is_list = 0, False
        for place in range(opening, len(tokens)):
            token = tokens[place]
            if token in ("(", "[", "{"):
                depth += 1
            elif token in (")", "]", "}"):
                depth -= 1
                if not depth:
                    return is_list and tokens[place + 1] == "in"
            elif token == "," and depth == 1:
                is_list = True
        return False

    def _slots(self) -> list[Dummy | Expression]:
        tokens = self.tokens
        first = self.at
        slots: list[Dummy | Expression] = []
        new: set[str] = set()
        while not slots or tokens[self.at] == ",":
            self.at += 1
            token = tokens[self.at]
            if token not in self.names and tokens[self.at + 1] in (",", ")") and is_name(token):
                if token in new:
                    hint = f"Use another name, and add the condition that it equals {token}."
                    raise self.error(f"the dummy index {token} is introduced twice", hint)
                new.add(token)
                slots.append(Dummy(token))
                self.at += 1
            else:
                slots.append(self.typed(OR, check.A_VALUE, "a component of a tuple"))
        self._close(first, ")")
        if not new:
            hint = f"All its names are in use. {_FOR_MEMBERSHIP}"
            raise ModelError("this entry introduces no dummy index", self.span_from(first), hint)
        return slots

    def _literal_members(self, first: int, member: Expression) -> e.LiteralSet:
        """Members that stand as an entry. They run to the closing brace, and form one set."""
        if self.token == "in":
            hint = f"A dummy index needs a name that is not in use. {_FOR_MEMBERSHIP}"
            raise ModelError(f"{member.span.text} cannot be a new dummy index", member.span, hint)
        tuples = [check.components_of(member, "a member of a set")]
        dimen = len(tuples[0])
        while self.accept(","):
            member = self.expression(CONCAT)
            tuples.append(check.components_of(member, "a member of a set"))
            if len(tuples[-1]) != dimen:
                has = counted(len(tuples[-1]), "component")
                raise ModelError(f"this member has {has}, but the first has {dimen}", member.span)
        if self.token != "}":
            raise self.unexpected("',' or '}' after a member of a set")
        return e.LiteralSet(self.span_from(first), SET, dimen, tuple(tuples))
