"""Compile expressions for one set of values at a time, for Numba code to call."""

from collections.abc import Sequence

from dengue_kernels.compiling.codegen import Evaluator, fingerprint
from dengue_kernels.compiling.model_code import Code, compiled_program
from dengue_kernels.symbolic.graph import Node, replaced, symbol, walk
from dengue_kernels.vector.program import IndexTable
from dengue_kernels.vector.rows import Memory, each_row


def scalar_code(roots: Sequence[Node], inputs: Sequence[Node], what: str, places: Sequence[int] | None = None) -> Code:
    """Return a program of one lane. Its three pointers lead to the values of the `inputs`, scratch, and the results.

    The inputs are symbols, and any lookups of series that the roots hold. `places` says where each result goes, if they
    are not to follow each other.
    """
    symbols = [symbol(f"@input {index}") for index in range(len(inputs))]
    graphs = replaced(roots, dict(zip(inputs, symbols)))
    targets = list(range(len(roots)) if places is None else places)

    def trace() -> None:
        if not graphs:
            return
        values = Evaluator({})(graphs, (symbols, Memory("%work", 0, len(symbols))), innermost=True)
        results, table = Memory("%tables", 0, max(targets) + 1), IndexTable(targets)
        for index in each_row(len(graphs)):
            results[table[index]] = values[index]

    return compiled_program(fingerprint([*symbols, *graphs], "scalar", len(symbols), targets), what, trace, width=1)


def lookups_in(roots: Sequence[Node]) -> list[Node]:
    """Return the lookups of series that the expressions hold."""
    return [node for node in walk(roots) if node.op == "lookup"]
