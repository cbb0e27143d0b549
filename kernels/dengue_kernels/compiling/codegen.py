"""Turn expression graphs into traced code."""

import functools
import hashlib
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

from dengue_kernels.compiling.loops import Operations, write_loops
from dengue_kernels.symbolic import hoisting
from dengue_kernels.symbolic.graph import HUGE, Node, walk
from dengue_kernels.vector import elementary, program
from dengue_kernels.vector.lanes import Lanes, intrinsic, lanes, operate, select
from dengue_kernels.vector.rows import FEW_ROWS, Memory, Rows, local, scratch, stored

# LLVM's time grows faster than the length of straight code. So a longer graph is written once, in functions of this
# many operations, where a shorter one is written out at each use.
_LONGEST_PIECE = 250
# A graph of more operations than this becomes loops, which take a fraction of the time to compile. They run up to a
# third slower until straight code outgrows the processor's caches, so a program's innermost work has a higher limit.
_LONGEST_STRAIGHT = 1000
_LONGEST_INNERMOST = 8000
_LARGEST_REGROUPED = 20_000  # Nodes. Regrouping copies a graph, which beyond this pays only for the innermost work.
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

    def __call__(self, roots: Sequence[Node], *inputs: tuple[Sequence[Node], Rows], innermost: bool = False) -> Rows:
        """Trace the evaluation, and return a row for each root. Each input is some symbols, and their values.

        `innermost` marks the graph in which the program spends most of its time.
        """
        groups = tuple(tuple(symbols) for symbols, _ in inputs)
        key = tuple(roots), groups
        if key not in self._outlined:
            variables = [*(symbol for group in groups for symbol in group), *self._changing]
            roots, constants = _hoisted(tuple(roots), tuple(variables), innermost)
            for node in constants:
                if node not in self._constants and node not in self._parameters:
                    self._constants[node] = scratch(1)
            known = {**self._parameters, **self._constants, **self._changing}
            order = _needed(roots, {*known, *variables})
            length = max(len(order), len(roots))
            if length <= _LONGEST_PIECE:
                return _inline(roots, order, inputs, known)
            is_long = length > (_LONGEST_INNERMOST if innermost else _LONGEST_STRAIGHT)
            self._outlined[key] = (_as_loops if is_long else _as_pieces)(roots, order, groups, known)
        out = local(len(roots))
        pointers = [out.address(), *(stored(values).address() for _, values in inputs)]
        for name in self._outlined[key]:
            program.call(name, pointers)
        return out

    def refresh_constants(self) -> None:
        """Trace a call that computes the constants. It must run wherever the parameters may be new."""
        program.call(_CONSTANTS)

    def finish(self) -> None:
        """Write the function that computes the constants. Call this last, when all of them are known."""
        _hoisted.cache_clear()
        with program.function(_CONSTANTS):
            order = _needed(list(self._constants), set(self._parameters))
            if len(order) > _LONGEST_STRAIGHT:
                write_loops(order, list(self._constants.items()), self._parameters, _UNFUSED)
                return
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


def hoisted(roots: tuple[Node, ...], variables: tuple[Node, ...]) -> tuple[tuple[Node, ...], list[Node]]:
    """Return the roots as they are compiled, and the terms in them that hold none of the variables."""
    return _hoisted(roots, variables, False)


@functools.lru_cache(maxsize=1)  # A graph is often asked for several times in a row, and may be very large.
def _hoisted(
    roots: tuple[Node, ...], variables: tuple[Node, ...], innermost: bool
) -> tuple[tuple[Node, ...], list[Node]]:
    is_worth_it = innermost or len(walk(roots)) <= _LARGEST_REGROUPED
    regrouped = hoisting.regroup(roots, variables) if is_worth_it else roots
    return tuple(regrouped), hoisting.constants(regrouped, variables)


def _needed(roots: Sequence[Node], known: set[Node]) -> list[Node]:
    """Return the operations that lead from the known nodes to the roots, in order."""
    order = walk([root for root in roots if root not in known], within=lambda node: node not in known)
    return [node for node in order if node.args]


def _trace(
    order: Iterable[Node],
    reads: Mapping[Node, tuple[Rows, int]],
    operations: Operations,
    writes: Mapping[Node, Memory] | None = None,
) -> Callable[[Node], Lanes]:
    """Trace the operations. Return a function that gives the value of one of them, a number, or a node in `reads`.

    Those in `writes` are stored there as soon as they are computed.
    """
    values: dict[Node, Lanes] = {}

    def value(node: Node) -> Lanes:
        if node not in values:
            values[node] = lanes(node.value) if node.op == "number" else reads[node][0][reads[node][1]]
        return values[node]

    for node in order:
        values[node] = operations[node.op](*map(value, node.args))
        if writes and node in writes:
            writes[node].set(values[node])
    return value


def _inline(
    roots: Sequence[Node],
    order: list[Node],
    inputs: Sequence[tuple[Sequence[Node], Rows]],
    known: Mapping[Node, Memory],
) -> Rows:
    """Trace a short graph in the place where it is used, and return the roots' values."""
    reads = {symbol: (values, row) for symbols, values in inputs for row, symbol in enumerate(symbols)}
    used = [*roots, *(arg for node in order for arg in node.args)]
    reads |= {node: (known[node], 0) for node in used if node in known}
    if len(roots) <= FEW_ROWS:
        return list(map(_trace(order, reads, _OPERATIONS), roots))
    # Held until the end, so many results would crowd the registers, and the speed would hang on their order.
    out, computed = local(len(roots)), set(order)
    early = {root: row for row, root in enumerate(roots) if root in computed}
    value = _trace(order, reads, _OPERATIONS, {root: out.part(row) for root, row in early.items()})
    for row, root in enumerate(roots):
        if early.get(root) != row:
            out[row] = value(root)
    return out


def _arguments(roots: Sequence[Node], groups: Sequence[Sequence[Node]]) -> tuple[Memory, dict[Node, Memory], list[str]]:
    """Lay out a function that takes an address for the roots' values, and one for each group of symbols.

    Return the rows of the roots, the row of each symbol, and the names of the addresses.
    """
    out, *inputs = (Memory(f"%a{place}", 0, len(group)) for place, group in enumerate([roots, *groups]))
    rows = {symbol: memory.part(row) for memory, group in zip(inputs, groups) for row, symbol in enumerate(group)}
    return out, rows, [memory.base for memory in (out, *inputs)]


def _as_loops(
    roots: Sequence[Node], order: list[Node], groups: Sequence[Sequence[Node]], known: Mapping[Node, Memory]
) -> list[str]:
    """Write a graph as one function that is made of loops, and return a list with its name."""
    out, rows, pointers = _arguments(roots, groups)
    name = program.current().fresh("loops")
    with program.function(name, pointers):
        write_loops(order, [(root, out.part(row)) for row, root in enumerate(roots)], {**rows, **known}, _OPERATIONS)
    return [name]


def _as_pieces(
    roots: Sequence[Node], order: list[Node], groups: Sequence[Sequence[Node]], known: Mapping[Node, Memory]
) -> list[str]:
    """Write a graph as several functions of straight code. Return their names, in the order in which to call them."""
    out, rows, pointers = _arguments(roots, groups)
    reads = {node: (memory, 0) for node, memory in {**rows, **known}.items()}
    last_piece = {arg: place // _LONGEST_PIECE for place, node in enumerate(order) for arg in node.args}
    computed_in = {node: place // _LONGEST_PIECE for place, node in enumerate(order)}
    names = []
    for index, first in enumerate(range(0, max(len(order), 1), _LONGEST_PIECE)):
        names.append(program.current().fresh("piece"))
        with program.function(names[-1], pointers):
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
    digest = hashlib.sha256(repr(([places[root] for root in roots], settings)).encode())
    for node in places:
        operands = node.value if node.op == "number" else [places[arg] for arg in node.args]
        digest.update(f"{node.op} {operands};".encode())
    return digest.hexdigest()
