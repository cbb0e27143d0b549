"""Turn expression graphs into traced code."""

import functools
import hashlib
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

from dengue_kernels.symbolic import hoisting
from dengue_kernels.symbolic.graph import HUGE, Node, walk
from dengue_kernels.vector import elementary, program
from dengue_kernels.vector.lanes import Lanes, intrinsic, lanes, operate, select
from dengue_kernels.vector.rows import FEW_ROWS, Memory, Rows, local, scratch, stored

# LLVM's time grows faster than the length of straight code. So a longer graph is written once, in functions of this
# many operations, where a shorter one is written out at each use.
_LONGEST_PIECE = 250
_CONSTANTS = "constants"

_OPERATIONS: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "lt": elementary.less,
    "le": elementary.less_equal,
    "eq": elementary.equal,
    "min": elementary.minimum,
    "max": elementary.maximum,
    "held": lambda value: value,
    "defined": lambda condition: select(condition.equals(condition), condition, 0.0),
    "unless_huge": lambda size, value: select(abs(size) > HUGE, 0.0, value),
    **{name: getattr(elementary, name) for name in ("sin", "cos", "tanh", "atan", "exp", "expit", "where")},
    **{name: functools.partial(intrinsic, name) for name in ("log", "sqrt", "floor", "pow")},
}
# Terms of parameters alone are rounded at each operation, as NumPy rounds them when it analyses the same model.
_UNFUSED = _OPERATIONS | {"mul": functools.partial(operate, "fmul")}


class Evaluator:
    """Writes the code that evaluates graphs in one program.

    Terms of parameters alone, the *constants*, are computed apart, once for each member.
    """

    def __init__(self, parameters: Mapping[Node, Memory], changing: Mapping[Node, Memory] | None = None) -> None:
        """Note where each symbol is stored. Those in `changing` may change between steps, unlike parameters."""
        self._parameters, self._changing = parameters, dict(changing or {})
        self._constants: dict[Node, Memory] = {}
        self._outlined: dict[tuple[object, ...], list[str]] = {}

    def __call__(self, roots: Sequence[Node], *inputs: tuple[Sequence[Node], Rows]) -> Rows:
        """Trace the evaluation, and return a row for each root. Each input is some symbols, and their values."""
        groups = tuple(tuple(symbols) for symbols, _ in inputs)
        variables = [*(symbol for group in groups for symbol in group), *self._changing]
        roots, constants = hoisted(tuple(roots), tuple(variables))
        for node in constants:
            if node not in self._constants and node not in self._parameters:
                self._constants[node] = scratch(1)
        known = {**self._parameters, **self._constants, **self._changing}
        order = _needed(roots, {*known, *variables})
        if len(order) <= _LONGEST_PIECE:
            reads = {symbol: (values, row) for symbols, values in inputs for row, symbol in enumerate(symbols)}
            value = _trace(order, reads | {node: (memory, 0) for node, memory in known.items()}, _OPERATIONS)
            results = [value(root) for root in roots]
            return results if len(results) <= FEW_ROWS else stored(results)

        if (roots, groups) not in self._outlined:
            self._outlined[roots, groups] = _outline(roots, order, groups, known)
        out = local(len(roots))
        pointers = [out.address(), *(stored(values).address() for _, values in inputs)]
        for name in self._outlined[roots, groups]:
            program.call(name, pointers)
        return out

    def refresh_constants(self) -> None:
        """Trace a call that computes the constants. It must run wherever the parameters may be new."""
        program.call(_CONSTANTS)

    def finish(self) -> None:
        """Write the function that computes the constants. Call this last, when all of them are known."""
        with program.function(_CONSTANTS):
            reads = {node: (memory, 0) for node, memory in self._parameters.items()}
            pending = list(self._constants)
            while pending:
                some, pending = pending[: _LONGEST_PIECE // 4], pending[_LONGEST_PIECE // 4 :]
                name = program.current().fresh("piece")
                with program.function(name):
                    value = _trace(_needed(some, set(reads)), reads, _UNFUSED)
                    for node in some:
                        self._constants[node].set(value(node))
                program.call(name)
                reads |= {node: (self._constants[node], 0) for node in some}


@functools.lru_cache(maxsize=16)
def hoisted(roots: tuple[Node, ...], variables: tuple[Node, ...]) -> tuple[tuple[Node, ...], list[Node]]:
    """Return the roots as they are compiled, and the terms in them that hold none of the variables."""
    regrouped = hoisting.regroup(roots, variables)
    return tuple(regrouped), hoisting.constants(regrouped, variables)


def _needed(roots: Sequence[Node], known: set[Node]) -> list[Node]:
    """Return the operations that lead from the known nodes to the roots, in order."""
    order, wanted = walk(roots), set(roots)
    for node in reversed(order):
        if node in wanted and node not in known:
            wanted.update(node.args)
    return [node for node in order if node in wanted and node.args and node not in known]


def _trace(
    order: Iterable[Node], reads: Mapping[Node, tuple[Rows, int]], operations: Mapping[str, Callable[..., Lanes]]
) -> Callable[[Node], Lanes]:
    """Trace the operations. Return a function that gives the value of one of them, a number, or a node in `reads`."""
    values: dict[Node, Lanes] = {}

    def value(node: Node) -> Lanes:
        if node not in values:
            values[node] = lanes(node.value) if node.op == "number" else reads[node][0][reads[node][1]]
        return values[node]

    for node in order:
        values[node] = operations[node.op](*map(value, node.args))
    return value


def _outline(
    roots: Sequence[Node], order: list[Node], groups: Sequence[Sequence[Node]], known: Mapping[Node, Memory]
) -> list[str]:
    """Write a long graph as several functions, and return their names in the order in which to call them.

    Each takes an address for the roots' values, and one for each group of symbols.
    """
    out, *inputs = (Memory(f"%a{place}", 0, len(group)) for place, group in enumerate([roots, *groups]))
    reads = {symbol: (memory, row) for memory, group in zip(inputs, groups) for row, symbol in enumerate(group)}
    reads |= {node: (memory, 0) for node, memory in known.items()}
    last_piece = {arg: place // _LONGEST_PIECE for place, node in enumerate(order) for arg in node.args}
    computed_in = {node: place // _LONGEST_PIECE for place, node in enumerate(order)}
    names = []
    for index, first in enumerate(range(0, len(order), _LONGEST_PIECE)):
        names.append(program.current().fresh("piece"))
        with program.function(names[-1], [memory.base for memory in (out, *inputs)]):
            piece = order[first : first + _LONGEST_PIECE]
            value = _trace(piece, reads, _OPERATIONS)
            for row, root in enumerate(roots):
                if computed_in.get(root, 0) == index:
                    out[row] = value(root)
            for node in piece:
                if last_piece.get(node, index) > index:
                    kept = scratch(1)
                    kept.set(value(node))
                    reads[node] = kept, 0
    return names


def fingerprint(roots: Sequence[Node], *settings: object) -> str:
    """Return a hash of the graphs' form and the settings. It leaves out names and data, which enter no code."""
    places = {node: place for place, node in enumerate(walk(roots))}
    form = [(node.op, node.value if node.op == "number" else [places[arg] for arg in node.args]) for node in places]
    return hashlib.sha256(repr((form, [places[root] for root in roots], settings)).encode()).hexdigest()
