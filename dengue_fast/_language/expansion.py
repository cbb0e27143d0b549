"""Write a syntax tree out as a graph: each sum term by term, and each of the model's own functions in its place."""

import functools
import itertools
import math
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np

from dengue_fast._language.functions import both, call, either, negation
from dengue_fast._language.indices import Index
from dengue_fast._language.syntax import (
    Call,
    Chain,
    LabelName,
    LocalName,
    Loops,
    Notation,
    Numeral,
    Parsed,
    PlainName,
    Prefixed,
    Reduction,
    Selection,
    Source,
    Subscripted,
    Syntax,
)
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ONE, ZERO, Formula, Node, apply, names_in, number, symbol
from dengue_kernels.symbolic.names import as_typed

# The values of local names: a position for the variable of a loop, and any graph for the argument of a function.
Bindings: TypeAlias = Mapping[str, Node]
# Functions of one argument that the caller adds to the language.
ExtraFunctions: TypeAlias = Mapping[str, Callable[[Node], Node]]

_PI = number(math.pi)
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": lambda a, b: apply("lt", a, b),
    "<=": lambda a, b: apply("le", a, b),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: ONE - apply("eq", a, b),
}
# The operation that joins the terms of each reduction, and the value that it has without terms, if it has one.
REDUCTIONS: dict[str, tuple[str, Node | None]] = {
    "sum": ("add", ZERO),
    "prod": ("mul", ONE),
    "min": ("min", None),
    "max": ("max", None),
}


def expanded(
    parsed: Parsed,
    names: Mapping[str, Node],
    notation: Notation,
    bindings: Bindings | None = None,
    functions: ExtraFunctions | None = None,
) -> Node:
    """Return the graph of an expression that `sizing` has passed. An element exists if it is among the `names`."""
    try:
        return _Expander(parsed.source, names, notation, functions or {}).graph(parsed.tree, bindings or {})
    except RecursionError:
        parsed.source.fail("functions or brackets that nest too deeply", "Move parts of it to [definitions].")


@dataclass(frozen=True, eq=False)
class BoundExpression:
    """An expression for one element: the variables of its key have their values."""

    parsed: Parsed
    notation: Notation
    bindings: Bindings


def selected_positions(selection: Selection, notation: Notation) -> Iterator[tuple[tuple[int, ...], Bindings]]:
    """Yield the positions of each element that a key names, and the values of the key's variables there."""
    expander = _Expander(selection.source, {}, notation, {})
    for inner in expander.kept_turns(selection.loops, {}):
        for positions in expander.positions(selection.target, inner):
            yield positions, inner


def selected_elements(
    selection: Selection, notation: Notation, existing: Container[str], bindings: Bindings | None = None
) -> Iterator[tuple[str, Bindings]]:
    """Yield the name of each element that a key names, and the values of the key's variables there.

    A bare name and ':' pass over elements that do not exist. Otherwise such an element is an error.
    """
    expander = _Expander(selection.source, {}, notation, {})
    for inner in expander.kept_turns(selection.loops, bindings or {}):
        for element in expander.elements(selection.target, existing, inner):
            yield element, inner


def kept_turns(selection: Selection, notation: Notation) -> Iterator[Bindings]:
    """Yield the values of a key's variables at which its conditions hold."""
    return _Expander(selection.source, {}, notation, {}).kept_turns(selection.loops, {})


def count_kept_turns(selection: Selection, notation: Notation) -> int:
    """Count the elements that a key defines, without listing them."""
    turns = int(_Expander(selection.source, {}, notation, {}).kept_mask(selection.loops, {}).sum())
    indices = notation.indexed[selection.target.name].indices
    return turns * math.prod(len(index) for index, each in zip(indices, selection.target.subscripts) if each is None)


@functools.lru_cache(maxsize=16)
def _counting(size: int) -> tuple[Node, ...]:
    return tuple(map(number, range(1, size + 1)))


def _turns(loops: Loops, bindings: Bindings) -> Iterator[Bindings]:
    """Yield the bindings at each turn of the loops, with the last variable running fastest."""
    for values in itertools.product(*(_counting(len(index)) for index in loops.variables.values())):
        yield {**bindings, **dict(zip(loops.variables, values))}


class _Expander:
    """A branch whose condition is false whatever the model's values is not expanded.

    So `where(a > 1, S[a - 1], 0)` does not ask for the element S[0].
    """

    def __init__(
        self, source: Source, names: Mapping[str, Node], notation: Notation, functions: ExtraFunctions
    ) -> None:
        self._source, self._names, self._notation, self._functions = source, names, notation, functions

    def graph(self, tree: Syntax, bindings: Bindings) -> Node:
        return self._finite(_RULES[type(tree)](self, tree, bindings), bindings)

    def _fail(self, fault: str, remedy: str, bindings: Bindings) -> NoReturn:
        known = [f"{name} = {node.value:g}" for name, node in bindings.items() if node.op == "number"]
        self._source.fail(f"{fault}, at {', '.join(known)}," if known else fault, remedy)

    def _finite(self, node: Node, bindings: Bindings) -> Node:
        """Return the node, or fail if it is a number that is infinite or NaN."""
        if node.op == "number" and not math.isfinite(node.value):
            self._fail(f"a value of {node.value}", "Every number must be finite.", bindings)
        return node

    def _numeral(self, tree: Numeral, bindings: Bindings) -> Node:
        return tree.node

    def _plain_name(self, tree: PlainName, bindings: Bindings) -> Node:
        if tree.name in self._names:
            return self._names[tree.name]
        if tree.name != "pi":
            self._source.fail(f"'{tree.name}' cannot be used here", "Write it without that name.")
        return _PI

    def _local_name(self, tree: LocalName, bindings: Bindings) -> Node:
        return bindings[tree.name]

    def _label_name(self, tree: LabelName, bindings: Bindings) -> Node:
        """Return the position of a label that is used as a number. It must be the same in all indices that have it."""
        indices = self._notation.indices.values()
        found = {index.positions[tree.text] for index in indices if tree.text in index.positions}
        if len(found) > 1:
            self._source.fail(f"'{tree.text}' is a label of several indices", "Give its position as a number.")
        return number(found.pop())

    def _subscripted(self, tree: Subscripted, bindings: Bindings) -> Node:
        """Return the graph of the element that the subscripts pick, or fail if it does not exist."""
        indexed = self._notation.indexed[tree.name]
        if tree.loop_variables:  # The commonest form. `sizing` has checked that each runs over the right index.
            element = indexed.element([int(bindings[name].value) for name in tree.loop_variables])
        else:
            positions = [self._position(each, index, bindings) for each, index in zip(tree.subscripts, indexed.indices)]
            element = indexed.element(self._checked(tree, positions, bindings))
        if element not in self._names:
            self._fail_as_missing(element, bindings)
        return self._names[element]

    def _position(self, subscript: Any, index: Index, bindings: Bindings) -> float:
        """Return the position, counting from 1, that a subscript gives. It may not depend on the model's values."""
        if isinstance(subscript, LabelName):
            return index.positions[subscript.text]
        node = self.graph(subscript, bindings)
        if node.op != "number":
            self._source.fail(
                f"a subscript that depends on '{as_typed(names_in([node])[0])}'",
                "Subscripts are fixed when the model is read. To let a value choose the element, "
                "write sum(where(k == value, x[k], 0) for k in index).",
            )
        return float(node.value)

    def _checked(self, target: Subscripted, positions: list[float], bindings: Bindings) -> list[int]:
        """Return the positions as integers, or fail unless each is a whole number within its index."""
        for position, index in zip(positions, self._notation.indexed[target.name].indices):
            if position % 1 or not 1 <= position <= len(index.labels):
                typed = f"{target.name}[{','.join(f'{each:.15g}' for each in positions)}]"
                remedy = " Leave that case out with 'if' or where(...)." if bindings else ""
                self._fail(f"{typed} does not exist", index.described + remedy, bindings)
        return [int(position) for position in positions]

    def _fail_as_missing(self, element: str, bindings: Bindings) -> NoReturn:
        self._fail(f"{element} does not exist", "Define it, or leave it out with 'if'.", bindings)

    def positions(self, target: Subscripted, bindings: Bindings) -> Iterator[tuple[int, ...]]:
        """Yield the positions of each element that the target names, whether or not it exists."""
        if target.loop_variables:
            return iter([tuple(int(bindings[name].value) for name in target.loop_variables)])
        indices = self._notation.indexed[target.name].indices
        subscripts = target.subscripts or [None] * len(indices)
        given = [
            1 if each is None else self._position(each, index, bindings) for each, index in zip(subscripts, indices)
        ]
        ranges = [
            range(1, len(index) + 1) if subscript is None else [position]
            for subscript, index, position in zip(subscripts, indices, self._checked(target, given, bindings))
        ]
        return itertools.product(*ranges)

    def elements(self, target: Subscripted, existing: Container[str], bindings: Bindings) -> list[str]:
        """Return the existing elements that the target names. Fail if it names just one, and that does not exist."""
        named = list(map(self._notation.indexed[target.name].element, self.positions(target, bindings)))
        if target.subscripts and None not in target.subscripts and named[0] not in existing:
            self._fail_as_missing(named[0], bindings)
        return [element for element in named if element in existing]

    def _prefixed(self, tree: Prefixed, bindings: Bindings) -> Node:
        operand = self.graph(tree.operand, bindings)
        return -operand if tree.sign == "-" else negation(operand)

    def _chain(self, tree: Chain, bindings: Bindings) -> Node:
        """Return the graph of operands that are joined by signs, from left to right.

        An operand of `and` or `or` is not written out if those before it have settled the answer.
        """
        node = self.graph(tree.operands[0], bindings)
        if tree.signs[0] in COMPARISONS:
            return self._compared(node, tree, bindings)
        for sign, operand in zip(tree.signs, tree.operands[1:]):
            if sign in _ARITHMETIC:
                node = self._finite(apply(_ARITHMETIC[sign], node, self.graph(operand, bindings)), bindings)
            elif sign == "and":
                node = ZERO if node is ZERO else both(node, self.graph(operand, bindings))
            elif node.op == "number" and node is not ZERO:
                node = ONE
            else:
                node = either(node, self.graph(operand, bindings))
        return node

    def _compared(self, left: Node, tree: Chain, bindings: Bindings) -> Node:
        """Return the graph of a chain of comparisons, in which a < b < c means both a < b and b < c."""
        truth = ONE
        for sign, operand in zip(tree.signs, tree.operands[1:]):
            right = self.graph(operand, bindings)
            left, truth = right, truth * COMPARISONS[sign](left, right)
        return truth

    def _call(self, tree: Call, bindings: Bindings) -> Node:
        """Return the graph of a call. Of a `where` with a constant condition, only the chosen side is written out."""
        own = self._notation.functions.get(tree.name)
        arguments = [self.graph(tree.arguments[0], bindings)]
        if tree.name == "where" and own is None and arguments[0].op == "number":
            return self.graph(tree.arguments[2 if arguments[0] is ZERO else 1], bindings)
        for argument in tree.arguments[1:]:
            arguments.append(self.graph(argument, bindings))
        if own is not None:
            return self.graph(own.body.tree, dict(zip(own.arguments, arguments)))
        if tree.name in self._functions:
            return self._functions[tree.name](arguments[0])
        return call(tree.name, arguments)

    def _reduction(self, tree: Reduction, bindings: Bindings) -> Node:
        """Return the graph of a sum, product, minimum or maximum over indices, term by term."""
        operation, neutral = REDUCTIONS[tree.name]
        if isinstance(tree.term, Subscripted) and not tree.loops.variables:
            terms = [self._names[element] for element in self.elements(tree.term, self._names, bindings)]
        else:
            terms = self._terms(tree, neutral, bindings)
        if terms:
            return functools.reduce(functools.partial(apply, operation), terms)
        if neutral is None:
            self._fail(f"'{tree.name}' has no terms", "Leave that case out with 'if' or where(...).", bindings)
        return neutral

    def _terms(self, tree: Reduction, neutral: Node | None, bindings: Bindings) -> list[Node]:
        """Return the terms of a reduction, one for each turn of its loops that the conditions do not rule out.

        A condition on the model's values, as in `if distance[p, q] < 10`, stays in its term.
        """
        terms = []
        for inner in _turns(tree.loops, bindings):
            holds = self._holds(tree.loops, inner)
            if holds is ONE:
                terms.append(self.graph(tree.term, inner))
            elif holds is not ZERO and neutral is not None:
                terms.append(apply("where", holds, self.graph(tree.term, inner), neutral))
            elif holds is not ZERO:
                self._source.fail(
                    f"the 'if' of '{tree.name}' depends on the model's values", "Put where(...) around the term."
                )
        return terms

    def _holds(self, loops: Loops, bindings: Bindings) -> Node:
        """Return the graph that says whether all conditions of the loops hold at this turn."""
        holds = ONE
        for condition in loops.conditions:
            if holds is not ZERO:
                holds = both(holds, self.graph(condition, bindings))
        return holds

    def kept_turns(self, loops: Loops, bindings: Bindings) -> Iterator[Bindings]:
        """Yield the bindings at which the conditions of a key's loops hold. Those cannot use the model's names."""
        all_turns = itertools.product(*(_counting(len(index)) for index in loops.variables.values()))
        for values in itertools.compress(all_turns, self.kept_mask(loops, bindings).flat):
            yield {**bindings, **dict(zip(loops.variables, values))}

    def kept_mask(self, loops: Loops, bindings: Bindings) -> Array:
        """Return where the conditions of a key hold, with an axis for each loop. All turns are tried at once."""
        shape = tuple(map(len, loops.variables.values()))
        holds = self._holds(loops, {**bindings, **{name: symbol(name) for name in loops.variables}})
        positions = {name: places + 1.0 for name, places in zip(loops.variables, np.indices(shape, sparse=True))}
        mask = np.broadcast_to(Formula([holds]).each(positions)[0], shape)
        if np.isnan(mask).any():
            self._source.fail("a condition that is undefined", "Check it for a divisor of 0.")
        return np.asarray(mask != 0)


_RULES: dict[type, Callable[[_Expander, Any, Bindings], Node]] = {
    Numeral: _Expander._numeral,
    PlainName: _Expander._plain_name,
    LocalName: _Expander._local_name,
    LabelName: _Expander._label_name,
    Subscripted: _Expander._subscripted,
    Prefixed: _Expander._prefixed,
    Chain: _Expander._chain,
    Call: _Expander._call,
    Reduction: _Expander._reduction,
}
