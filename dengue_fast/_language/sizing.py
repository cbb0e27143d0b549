"""How many operations an expression takes once it is written out, found without writing it out.

The same pass checks that subscripts fit the indices of their names, so that holds even for a term that is never used.
"""

import math

from dengue_fast._language.indices import Index, IndexedName
from dengue_fast._language.syntax import (
    Call,
    Chain,
    LabelName,
    LocalName,
    Loops,
    Notation,
    Parsed,
    PlainName,
    Prefixed,
    Reduction,
    Selection,
    Source,
    Subscripted,
    Syntax,
)

# In a whole model, or in one expression elsewhere. A term that an `if` leaves out counts too.
MOST_OPERATIONS = 2_000_000


def turns(loops: Loops) -> int:
    """Return how many times the loops go round."""
    return math.prod(map(len, loops.variables.values()))


def count_text(count: int) -> str:
    """Write a count for a message, as a power of ten if it is astronomical."""
    return f"{count:,}" if count < 10**15 else f"about 1e{round(math.log10(count))}"


def check_operations(count: int, source: Source) -> None:
    if count > MOST_OPERATIONS:
        source.fail(f"{count_text(count)} operations, once written out,", f"Keep to {MOST_OPERATIONS:,}.")


class Sizer:
    """Each function is gone through once, so the time that this takes follows the length of the text."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._function_sizes: dict[str, int] = {}
        self._being_sized: list[str] = []  # The functions whose bodies are being gone through, outermost first.

    def of_expression(self, parsed: Parsed) -> int:
        """Count the operations in an expression once it is written out."""
        try:
            return self._size(parsed.tree, parsed.source)
        except RecursionError:
            parsed.source.fail("functions that nest too deeply", "Make some of them plain [definitions].")

    def of_loops(self, selection: Selection) -> int:
        """Count the operations that it takes to go through the loops of a key, with one for each turn."""
        conditions = sum(self._size(part, selection.source) for part in selection.loops.conditions)
        return turns(selection.loops) * (1 + conditions)

    def of_selection(self, selection: Selection) -> int:
        """Count the operations that it takes to list the elements of a key, with one for each."""
        target = selection.target
        each = self._of_subscripts(target, selection.source) + self.spanned(target) - 1
        return self.of_loops(selection) + turns(selection.loops) * each

    def _of_function(self, name: str) -> int:
        """Count the operations in the body of one of the model's own functions. Refuse a circle of calls."""
        body = self._notation.functions[name].body
        if name in self._being_sized:
            circle = " -> ".join([*self._being_sized[self._being_sized.index(name) :], name][-20:])
            body.source.fail(f"a circle of calls, {circle},", "A function cannot call itself: write it out.")
        if name not in self._function_sizes:
            self._being_sized.append(name)
            self._function_sizes[name] = self._size(body.tree, body.source)
            self._being_sized.pop()
        return self._function_sizes[name]

    def _size(self, tree: Syntax, source: Source) -> int:
        """Count the operations in a tree once it is written out. Refuse subscripts that are missing or do not fit."""
        size = 0
        within: list[Syntax] = []
        match tree:
            case PlainName() if tree.name in self._notation.indexed:
                outline = self._notation.indexed[tree.name].outline
                source.fail(
                    f"'{tree.name}' has no subscript", f"It is {outline}. For the total, write sum({tree.name})."
                )
            case Subscripted() if None in tree.subscripts:
                source.fail("a ':' outside a sum", f"Give one element, or write sum({tree.name}[...]) for the total.")
            case Subscripted():
                size = self._of_subscripts(tree, source)
            case Prefixed():
                size, within = 1, [tree.operand]
            case Chain():
                size, within = len(tree.signs), list(tree.operands)
            case Call() if tree.name in self._notation.functions:
                size, within = 1 + self._of_function(tree.name), list(tree.arguments)
            case Call():
                size, within = max(len(tree.arguments) - 1, 1), list(tree.arguments)
            case Reduction() if tree.loops.variables:
                each = 1 + sum(self._size(part, source) for part in (tree.term, *tree.loops.conditions))
                size = turns(tree.loops) * each
            case Reduction(term=Subscripted() as term):
                size = self._of_subscripts(term, source) + self.spanned(term)
        for part in within:
            size += self._size(part, source)
        return size

    def spanned(self, target: Subscripted) -> int:
        """Return how many elements a bare name or the subscripts ':' stand for."""
        if (indexed := self._notation.indexed.get(target.name)) is None:
            return 1
        subscripts = target.subscripts or [None] * len(indexed.indices)
        return math.prod(len(index) for index, subscript in zip(indexed.indices, subscripts) if subscript is None)

    def _of_subscripts(self, target: Subscripted, source: Source) -> int:
        """Check that the subscripts fit the name's indices, and count the operations in them."""
        indexed = self._notation.indexed.get(target.name)
        if indexed is None:
            source.fail(f"'{target.name}' has no index", "Leave out the square brackets, or give it an index.")
        if target.subscripts and len(target.subscripts) != len(indexed.indices):
            source.fail(f"'{target.name}' has {len(target.subscripts)} subscript(s)", f"It is {indexed.outline}.")
        size = 0
        for subscript, index in zip(target.subscripts, indexed.indices):
            if subscript is not None:
                _check_subscript(subscript, index, indexed, source)
                size += self._size(subscript, source)
        return size


def _check_subscript(subscript: Syntax, index: Index, indexed: IndexedName, source: Source) -> None:
    """Refuse a label or a loop's variable that belongs to another index than the one at its place.

    Two subscripts that are swapped would often name an element that exists, but the wrong one.
    """
    if isinstance(subscript, LabelName) and subscript.text not in index.positions:
        source.fail(f"'{subscript.text}' is no label of {indexed.outline} at that place", index.described)
    if isinstance(subscript, LocalName) and subscript.index not in (None, index):
        source.fail(
            f"'{subscript.name}' runs over '{subscript.index.name}', where {indexed.outline} has '{index.name}',",
            "Put the subscripts in that order. If the two are meant to be the same, use one index for both.",
        )
