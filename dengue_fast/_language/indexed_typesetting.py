"""LaTeX for expressions as they were typed, with their subscripts, sums and the model's own functions."""

from dataclasses import replace

from dengue_fast._language.expansion import expanded
from dengue_fast._language.printing import Precedence
from dengue_fast._language.syntax import (
    NO_NOTATION,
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
    Source,
    Subscripted,
    Syntax,
)
from dengue_fast._language.typesetting import LatexStyle, upright
from dengue_kernels.symbolic.graph import Node, symbol

_OPERATORS = {"sum": r"\sum", "prod": r"\prod", "min": r"\min", "max": r"\max"}
_TYPESET = "@"  # Starts the name of a symbol that stands for the LaTeX after it.


class TypedLatex(LatexStyle):
    """The graph has no node for a subscript or a sum. So each is typeset first, and enters the graph as a name."""

    def __init__(self, notation: Notation, source: Source) -> None:
        self._notation, self._source = notation, source
        self._names: dict[str, Node] = {}

    def name(self, name: str) -> str:
        return name.removeprefix(_TYPESET) if name.startswith(_TYPESET) else super().name(name)

    def of_tree(self, tree: Syntax, least: Precedence = Precedence.OR) -> str:
        """Return the tree as LaTeX, in brackets if it binds less tightly than `least`."""
        graph = expanded(Parsed(self._plain(tree), self._source), self._names, NO_NOTATION)
        return self.operand(self.printed(graph), least)

    def of_conditions(self, loops: Loops) -> list[str]:
        return [self.of_tree(condition) for condition in loops.conditions]

    def _plain(self, tree: Syntax) -> Syntax:
        """Return the tree with a name in place of each part that a model without indices could not have."""
        match tree:
            case PlainName() | LocalName():
                return self._named(tree.name)
            case LabelName():
                return self._named(_TYPESET + upright(tree.text))
            case Subscripted():
                return self._named(_TYPESET + self._subscripted(tree))
            case Reduction():
                return self._named(_TYPESET + self._reduction(tree))
            case Call() if tree.name in self._notation.functions:
                arguments = self.brackets.format(", ".join(map(self.of_tree, tree.arguments)))
                return self._named(_TYPESET + self.name(tree.name) + arguments)
            case Call():
                return replace(tree, arguments=tuple(map(self._plain, tree.arguments)))
            case Chain():
                return replace(tree, operands=tuple(map(self._operand, tree.operands, (*tree.signs, ""))))
            case Prefixed():
                return replace(tree, operand=self._plain(tree.operand))
        return tree

    def _operand(self, tree: Syntax, next_sign: str) -> Syntax:
        """Prepare an operand for printing. A sum gets brackets if what follows could be read as part of its term."""
        if isinstance(tree, Reduction) and next_sign in ("*", "^"):
            return self._named(_TYPESET + self.brackets.format(self._reduction(tree)))
        return self._plain(tree)

    def _named(self, name: str) -> PlainName:
        self._names[name] = symbol(name)
        return PlainName(name)

    def _subscripted(self, tree: Subscripted) -> str:
        subscripts = [r"\bullet" if subscript is None else self.of_tree(subscript) for subscript in tree.subscripts]
        return f"{{{self.name(tree.name)}}}_{{{', '.join(subscripts)}}}" if subscripts else self.name(tree.name)

    def _reduction(self, tree: Reduction) -> str:
        below = ", ".join([*map(self.name, tree.loops.variables), *self.of_conditions(tree.loops)])
        operator = f"{_OPERATORS[tree.name]}_{{{below}}}" if below else _OPERATORS[tree.name]
        return f"{operator} {self.of_tree(tree.term, Precedence.PRODUCT)}"
