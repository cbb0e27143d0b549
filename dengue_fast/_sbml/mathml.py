"""MathML as expression graphs, with function definitions written out."""

from __future__ import annotations

import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element

from dengue_fast._errors import shown
from dengue_fast._language.functions import both, call, either, negation, truth
from dengue_fast._sbml.document import Refusal, as_number, formula, invalid, items, label, required, unsupported
from dengue_kernels.symbolic.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    names_in,
    number,
    substitute,
    symbol,
    total,
    walk,
)
from dengue_kernels.symbolic.names import is_hidden

_MOST_WRITTEN_OUT = 50_000  # Operations in all calls together. Functions that call others twice soon pass any limit.
_AVOGADRO = 6.02214179e23  # As SBML fixes it.
_LARGEST_FACTORIAL = 170  # The next is no float.
PI = symbol("pi")
RATE = "@rate "  # Starts the name of the symbol for a rate of change.


def literal(value: float) -> Node:
    """Return a number that keeps its place in the text. It is a symbol, so that 1 / 7 is not folded to 0.14."""
    if value in (0, 1) or not math.isfinite(value):
        return number(value)
    return -literal(-value) if value < 0 else symbol(repr(float(value)).removesuffix(".0"))


def with_numbers(node: Node) -> Node:
    """Return the graph with its literals turned into numbers, which folds its constant parts."""
    values = {name: number(float(name)) for name in names_in([node]) if name[0].isdigit()}
    return substitute([node], values | {PI.name: number(math.pi)})[0]


def _function(name: str) -> Callable[..., Node]:
    """Return what builds a call of one of the model language's functions."""
    return lambda *args: call(name, args)


_log, _sqrt, _floor, _TWO = _function("log"), _function("sqrt"), _function("floor"), literal(2)


def _arcsinh(x: Node) -> Node:
    """Build the inverse of sinh in a form that loses no digits for either sign."""
    root = _sqrt(x * x + 1)
    return apply("where", apply("lt", x, 0), -_log(root - x), _log(root + x))


def _quotient(a: Node, b: Node) -> Node:
    """Build a / b, rounded towards 0."""
    return call("sign", [a / b]) * _floor(apply("abs", a / b))


def _factorial(n: Node) -> Node:
    """Build n!. Unless n is a number, it is Stirling's series, rounded: exact up to 12, and within 1e-11 beyond."""
    fixed = with_numbers(n)
    if fixed.op == "number" and 0 <= fixed.value <= _LARGEST_FACTORIAL:
        return literal(math.factorial(int(fixed.value)))
    x, half = _floor(n) + 1, literal(0.5)
    series = ONE / (literal(12) * x) - ONE / (literal(360) * x * x * x) + ONE / (literal(1260) * apply("pow", x, 5))
    return _floor(_sqrt(_TWO * PI) * apply("exp", (x - half) * _log(x) - x + series) + half)


def _of_reciprocal(name: str) -> Callable[[Node], Node]:
    """Return what builds f(1 / x) for the named MathML function f."""
    return lambda x: _UNARY[name](ONE / x)


def _reciprocal_of(name: str) -> Callable[[Node], Node]:
    """Return what builds 1 / f(x) for the named function f."""
    return lambda x: ONE / call(name, [x])


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_UNARY: dict[str, Callable[[Node], Node]] = {
    **{name: _function(name) for name in ("abs", "exp", "floor", *_RECIPROCALS.values())},
    **{f"arc{name}": _function(f"a{name}") for name in ("sin", "cos", "tan")},
    **{name: _reciprocal_of(other) for name, other in _RECIPROCALS.items()},
    **{f"arc{name}": _of_reciprocal(f"arc{other}") for name, other in _RECIPROCALS.items()},
    "arccot": lambda x: PI / _TWO if with_numbers(x) is ZERO else apply("atan", ONE / x),
    "arcsinh": _arcsinh,
    "arccosh": lambda x: _log(x + _sqrt(x * x - 1)),
    "arctanh": lambda x: _log((ONE + x) / (ONE - x)) / _TWO,
    "ln": _log,
    "ceiling": _function("ceil"),
    "factorial": _factorial,
    "not": negation,
    "minus": operator.neg,
}
_BINARY: dict[str, Callable[[Node, Node], Node]] = {
    "minus": operator.sub,
    "divide": operator.truediv,
    "power": _function("pow"),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "implies": lambda a, b: either(negation(a), b),
    "neq": lambda a, b: ONE - apply("eq", a, b),
}


def _logic(join: Callable[[Node, Node], Node], empty: Node) -> Callable[[Sequence[Node]], Node]:
    """Return what joins any number of conditions. `empty` is the result for none."""
    return lambda args: functools.reduce(join, map(truth, args)) if args else empty


def _chain(compare: Callable[[Node, Node], Node]) -> Callable[[Sequence[Node]], Node]:
    """Return what builds a chain of comparisons, such as a < b < c."""
    return lambda args: _logic(both, ONE)(list(itertools.starmap(compare, itertools.pairwise(args))))


_ANY_NUMBER: dict[str, Callable[[Sequence[Node]], Node]] = {
    "plus": total,
    "times": lambda args: math.prod(args, start=ONE),
    "and": _logic(both, ONE),
    "or": _logic(either, ZERO),
    "xor": _logic(_BINARY["neq"], ZERO),
    "eq": _chain(_function("eq")),
    "lt": _chain(_function("lt")),
    "leq": _chain(_function("le")),
    "gt": _chain(lambda a, b: apply("lt", b, a)),
    "geq": _chain(lambda a, b: apply("le", b, a)),
}
_CONSTANTS = {
    "true": ONE,
    "false": ZERO,
    "pi": PI,
    "exponentiale": literal(math.e),
    "infinity": number(math.inf),
    "notanumber": number(math.nan),
}
Resolver = Callable[[str], Node | None]


class MathReader:
    """Reads the MathML of one model, whose function definitions it writes out where they are called."""

    def __init__(self, model: Element) -> None:
        self._functions = {required(each, "id"): each for each in items(model, "listOfFunctionDefinitions")}
        self._bodies: dict[str, tuple[list[str], Node] | None] = {}  # None while it is being read.
        self._written_out = 0

    def read(self, element: Element, resolve: Resolver, where: str) -> Node:
        """Return the graph of a MathML element. `resolve` gives the node for an id, and `where` names the owner."""
        match element.tag:
            case "cn":
                return _number(element, where)
            case "ci":
                name = _content(element)
                return resolve(name) or invalid(f"{where} uses the unknown id {shown(name)}")
            case "csymbol" if _meaning(element) in ("time", "avogadro"):
                return TIME if _meaning(element) == "time" else literal(_AVOGADRO)
            case "semantics" if len(element):
                return self.read(element[0], resolve, where)
            case "piecewise":
                return self._piecewise(element, resolve, where)
            case "apply" if len(element):
                return self._apply(element, resolve, where)
        return _CONSTANTS.get(element.tag) or invalid(f"{where} has {shown(element.tag)} where a value belongs")

    def _apply(self, element: Element, resolve: Resolver, where: str) -> Node:
        """Read an <apply>: an operator or a function, and its arguments."""
        head, *rest = element
        name = _meaning(head) if head.tag == "csymbol" else head.tag
        if name == "delay":
            unsupported(f"{where} has a delay", "A chain of states can stand for one.")
        base = None
        if rest and (name, rest[0].tag, len(rest[0])) in (("root", "degree", 1), ("log", "logbase", 1)):
            base = self.read(rest.pop(0)[0], resolve, where)
        args = [self.read(arg, resolve, where) for arg in rest]
        if name == "ci":
            if not self._is_rate(_content(head)):
                return self._call(_content(head), args, where)
            name = "rateOf"
        if name == "rateOf" and len(args) == 1:
            if rest[0].tag != "ci" or is_hidden(args[0].name):
                unsupported(f"{where} has rateOf of an expression or an argument", "Apply it to a variable.")
            return symbol(RATE + args[0].name) if args[0].op == "symbol" else ZERO
        if name == "root" and len(args) == 1:
            return _sqrt(*args) if base in (None, _TWO) else apply("pow", *args, ONE / base)
        if name == "log" and len(args) == 1:
            return call("log10", args) if base in (None, literal(10)) else _log(*args) / _log(base)
        if name in ("min", "max") and args:
            return call(name, args)
        if name in _ANY_NUMBER:
            return _ANY_NUMBER[name](args)
        if name in _UNARY and len(args) == 1:
            return _UNARY[name](*args)
        if name in _BINARY and len(args) == 2:
            return _BINARY[name](*args)
        unsupported(f"{where} applies {shown(name)} to {len(args)} argument(s)", "Write it with other functions.")

    def _piecewise(self, element: Element, resolve: Resolver, where: str) -> Node:
        """Read a <piecewise> as nested calls of where()."""
        cases = []
        for part in element:
            if (part.tag, len(part)) not in (("piece", 2), ("otherwise", 1)):
                invalid(f"{where} has a malformed <piecewise>")
            value, *test = (self.read(child, resolve, where) for child in part)
            cases.append((part.tag == "otherwise", truth(test[0]) if test else ONE, value))
        cases.sort(key=lambda case: case[0])  # <otherwise> comes last.
        conditions, result = [condition for _, condition, _ in cases], number(math.nan)
        # A last piece whose condition is the opposite of an earlier one is an <otherwise> in all but name.
        opposites = {
            apply("le" if c.op == "lt" else "lt", *c.args[::-1]) for c in conditions[:-1] if c.op in ("lt", "le")
        }
        for place, (_, condition, value) in enumerate(reversed(cases)):
            fixed = with_numbers(condition)
            if fixed.op == "number":
                result = value if fixed.value else result
            elif place == 0 and condition in opposites:
                result = value
            else:
                # Where SBML gives no value, neither do we: the root of -1 fails the run that gets there.
                then = _sqrt(-condition) if math.isnan(value.value) else value
                result = apply("where", condition, then, _sqrt(condition - 1) if math.isnan(result.value) else result)
        return result

    def _is_rate(self, name: str) -> bool:
        """Whether a function definition stands for rateOf, as an annotation marked it before Level 3 Version 2."""
        marks = self._functions[name].iterfind("annotation/*") if name in self._functions else []
        return any(mark.get("definition", "").endswith("/Derivative") for mark in marks)

    def _call(self, name: str, args: list[Node], where: str) -> Node:
        """Write out a call of a function definition."""
        if name not in self._functions:
            invalid(f"{where} calls the unknown function {shown(name)}")
        if name not in self._bodies:
            self._bodies[name] = None
            self._bodies[name] = self._body(self._functions[name])
        definition = self._bodies[name]
        if definition is None:
            invalid(f"the function {shown(name)} calls itself")
        slots, body = definition
        if len(slots) != len(args):
            invalid(f"{where} gives {len(args)} argument(s) to {shown(name)}, which takes {len(slots)}")
        self._written_out += len(walk([body]))
        if self._written_out > _MOST_WRITTEN_OUT:
            raise Refusal(f"{shown(name)} is too long when its functions are written out. Use assignment rules.")
        return substitute([body], dict(zip(slots, args)))[0]

    def _body(self, function: Element) -> tuple[list[str], Node]:
        """Read a function definition. Return the names of the symbols for its arguments, and its body."""
        where, content = label(function), formula(function)
        if any(mark.tag.endswith(" distribution") for mark in function.iterfind("annotation/*")):
            unsupported(f"{where} draws random numbers", "Make it a parameter, and draw that in a sweep.")
        while content is not None and content.tag == "semantics" and len(content):
            content = content[0]
        if content is None or content.tag != "lambda" or not len(content):
            invalid(f"{where} has no <lambda> with a body")
        *variables, body = content
        slots = {_content(variable): f"@{place}" for place, variable in enumerate(variables)}
        if len(slots) < len(variables) or any(variable.tag != "bvar" for variable in variables):
            invalid(f"{where} has a malformed list of arguments")
        return list(slots.values()), self.read(body, lambda name: symbol(slots[name]) if name in slots else None, where)


def _content(element: Element) -> str:
    """Return all the text within an element."""
    return "".join(element.itertext()).strip()


def _meaning(csymbol: Element) -> str:
    """Return what a <csymbol> stands for, such as "time"."""
    return csymbol.get("definitionURL", "").strip().removeprefix("http://www.sbml.org/sbml/symbols/")


def _number(element: Element, where: str) -> Node:
    """Read a <cn>, which may be plain, in e-notation, or a fraction."""
    kind = element.get("type", "real").strip()
    parts = [(text or "").strip() for text in (element.text, *(child.tail for child in element))]
    if element.get("base", "10").strip() == "10" and all(child.tag == "sep" for child in element):
        if kind in ("real", "integer", "double") and len(parts) == 1:
            return literal(as_number(parts[0], where))
        if kind == "e-notation" and len(parts) == 2:
            if re.search("[eE]", parts[0]):  # Some programs write a power of ten in the mantissa too.
                return literal(as_number(parts[0], where) * as_number(f"1e{parts[1]}", where))
            return literal(as_number("e".join(parts), where))
        if kind == "rational" and len(parts) == 2:
            return literal(as_number(parts[0], where)) / literal(as_number(parts[1], where))
    invalid(f"{where} has a malformed number, {shown(' '.join(parts))}")
