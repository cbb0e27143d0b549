"""Expressions as a graph in which equal sub-expressions are one node.

Sharing keeps every pass linear in the size of the model's text, even where definitions double at
each level. No pass recurses, so depth is no limit either.
"""

from __future__ import annotations

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from dengue_kernels.arrays import Array

T = TypeVar("T")
Operand: TypeAlias = "Node | float"
HUGE = 1e150  # Products of larger numbers may overflow.
_HIGHEST_WHOLE_POWER = 16  # Powers up to this one are held as products.
_ARITHMETIC = ("add", "mul", "sub", "div")


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power, with the same bits at any length. NumPy takes short cuts unless both are full arrays."""
    return np.power(*(np.array(x, order="C") for x in np.broadcast_arrays(base, exponent)))


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Return the comparison as a function that gives 1 or 0, and NaN where either side is NaN."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


# What each operation means, as a function of NumPy arrays.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": _power,
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "exp": np.exp,
    "expit": lambda x: np.exp(np.minimum(x, 0)) / (1 + np.exp(-abs(x))),
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, a, b: np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b)),
    "held": lambda value: value,  # Its derivatives are taken to be 0.
    "defined": lambda condition: np.where(np.isnan(condition), 0.0, condition),  # False where it is undefined.
    "unless_huge": lambda size, value: np.where(abs(size) > HUGE, 0.0, value),  # 0 where `size` overflows.
    "lookup": lambda table, t, column, order: table(t, column, int(order)),  # See `series`.
}


class Node:
    """A number, a symbol, or one of OPERATIONS on other nodes. Build with `number`, `symbol` and `apply`."""

    __slots__ = ("__weakref__", "args", "op")
    # Only leaves store these, since a large model has millions of nodes.
    name = ""  # Of a symbol.
    value: Any = 0.0  # Of a number, or the table of a `data` leaf.

    def __init__(self, op: str, args: tuple[Node, ...]) -> None:
        self.op, self.args = op, args

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __sub__(self, other: Operand) -> Node:
        return apply("sub", self, other)

    def __mul__(self, other: Operand) -> Node:
        return apply("mul", self, other)

    def __truediv__(self, other: Operand) -> Node:
        return apply("div", self, other)

    def __neg__(self) -> Node:
        return apply("neg", self)


class _Leaf(Node):
    __slots__ = ("name", "value")

    def __init__(self, op: str, name: str = "", value: Any = 0.0) -> None:
        super().__init__(op, ())
        self.name, self.value = name, value


# The nodes that exist: for each operation by their arguments, and for each kind of leaf by its name or value.
_nodes: dict[str, WeakValueDictionary[Any, Node]] = {
    op: WeakValueDictionary() for op in (*OPERATIONS, "number", "symbol", "data")
}
_lock = threading.Lock()


def _intern(key: Any, node: Node) -> Node:
    """Return the one node that has this node's operation and this key. If there is none yet, it is this one."""
    with _lock:
        return _nodes[node.op].setdefault(key, node)


def number(value: float) -> Node:
    """Return the leaf for a constant."""
    value = float(value) + 0.0  # Adding 0 turns -0.0 into 0.0.
    return _intern(repr(value), _Leaf("number", value=value))


def symbol(name: str) -> Node:
    """Return the leaf for a name."""
    return _intern(name, _Leaf("symbol", name=name))


def data(table: Any) -> Node:
    """Return a leaf that holds the table of a `lookup`. Tables with the same `repr` count as equal."""
    return _intern(repr(table), _Leaf("data", value=table))


ZERO, ONE = number(0), number(1)
TIME = symbol("@t")  # A hidden name: see `names`.


def apply(op: str, *operands: Operand) -> Node:
    """Return the node for an operation. Constants are worked out, and needless zeros and ones are dropped."""
    args = tuple([x if isinstance(x, Node) else number(x) for x in operands])
    a, b = args[0], args[-1]
    if a.op != "number" and b.op != "number" and op in _ARITHMETIC:  # The usual case, in which nothing below applies.
        return _intern(args, Node(op, args))
    if b is ZERO and op in ("add", "sub"):  # Derivatives add many zeros, and this is quicker than working them out.
        return a
    if a.op == "number" and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    if op in ("mul", "div", "pow") and b is ONE:
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if (op in ("mul", "div") and a is ZERO) or (op == "mul" and b is ZERO):
        return ZERO
    if op == "sub" and a is ZERO:
        return -b
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if (op == "where" and args[1] is b) or (op == "unless_huge" and b is ZERO):
        return b
    if op == "where" and a.op == "number" and not np.isnan(a.value):
        return b if a is ZERO else args[1]
    if op == "pow" and b.op == "number" and b.value.is_integer() and abs(b.value) <= _HIGHEST_WHOLE_POWER:
        return _whole_power(a, int(b.value))
    return _intern(args, Node(op, args))


def _whole_power(base: Node, exponent: int) -> Node:
    """Return the power as products, by repeated squaring."""
    if exponent == 0:
        return ONE
    if exponent < 0:
        return ONE / _whole_power(base, -exponent)
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def total(terms: Iterable[Node]) -> Node:
    """Return the sum of the terms, added from left to right."""
    return sum(terms, ZERO)


def walk(roots: Iterable[Node], within: Callable[[Node], bool] | None = None) -> list[Node]:
    """Return every node under `roots` once, each after its arguments.

    If `within` is given, the walk enters only those arguments for which it holds.
    """
    done: dict[Node, None] = {}
    for root in roots:
        stack = [root]
        while stack:
            for arg in stack[-1].args:
                if arg not in done and (within is None or within(arg)):
                    stack.append(arg)
                    break
            else:  # All its arguments are done.
                done[stack.pop()] = None
    return list(done)


def fold(roots: Sequence[Node], rule: Callable[[Node, list[T]], T]) -> list[T]:
    """Compute `rule(node, results for its arguments)` from the leaves up, and return the roots' results."""
    results: dict[Node, T] = {}
    for node in walk(roots):
        results[node] = rule(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def use_counts(roots: Sequence[Node]) -> Counter[Node]:
    """Return how often each node is an argument of another under `roots`, or is a root itself."""
    return Counter([*roots, *(arg for node in walk(roots) for arg in node.args)])


def names_in(roots: Iterable[Node]) -> list[str]:
    """Return the names of the symbols that the expressions use."""
    return [node.name for node in walk(roots) if node.op == "symbol"]


def dependents(roots: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """Return `sources`, and the nodes under `roots` that depend on any of them."""
    found = set(sources)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """Return the node's operation applied to other arguments. A leaf stays as it is."""
    return node if tuple(args) == node.args else apply(node.op, *args)


def rewrite(roots: Sequence[Node], rule: Callable[[Node, list[Node]], Node | None]) -> list[Node]:
    """Rewrite the expressions from the leaves up.

    `rule(node, args)` is given each original node, leaves included, with its arguments already rewritten. It returns
    the node's replacement, or None to keep the node's operation and apply it to those arguments.
    """

    def rewrite_node(node: Node, args: list[Node]) -> Node:
        replacement = rule(node, args)
        return rebuilt(node, args) if replacement is None else replacement

    return fold(roots, rewrite_node)


def substitute(roots: Sequence[Node], replacements: Mapping[str, Node]) -> list[Node]:
    """Return the expressions with the named symbols replaced, all at once."""
    return rewrite(roots, lambda node, _: replacements.get(node.name))


def replaced(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Return the expressions with whole sub-expressions replaced, all at once."""
    return rewrite(roots, lambda node, _: replacements.get(node))


class Formula:
    """Expressions made ready for evaluation on NumPy arrays."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._roots, self._order = list(roots), walk(roots)
        # For each intermediate value, the operation after which its memory can be released.
        self._last_use = {arg: node for node in self._order for arg in node.args if arg.args}
        for root in roots:
            self._last_use.pop(root, None)

    @cached_property
    def most_values_held(self) -> int:
        """The greatest number of results of operations that an evaluation holds at once."""
        released = Counter(self._last_use.values())
        return max(itertools.accumulate(1 - released[node] for node in self._order if node.args), default=0) + 1

    def each(self, values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = OPERATIONS) -> list[Any]:
        """Return the value of each expression, in whatever shape broadcasting gives it.

        Other `operations` let the values be of another kind than arrays.
        """
        known: dict[Node, Any] = {}
        last_use = self._last_use
        with np.errstate(all="ignore"):
            for node in self._order:
                if not node.args:
                    known[node] = values[node.name] if node.op == "symbol" else node.value
                    continue
                known[node] = operations[node.op](*[known[arg] for arg in node.args])
                for arg in node.args:
                    if last_use.get(arg) is node:
                        known.pop(arg, None)
        return [known[root] for root in self._roots]

    def __call__(self, values: Mapping[str, Any], shape: int | tuple[int, ...]) -> Array:
        """Return the values as one array, with shape (expressions, *shape)."""
        out = np.empty((len(self._roots), *np.atleast_1d(shape)))
        for row, value in enumerate(self.each(values)):
            out[row] = value
        return out
