"""Expressions as they were typed: trees in which subscripts, sums and the model's own functions are still whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn, TypeAlias

from dengue_fast._errors import InputError, shown
from dengue_fast._language.indices import Index, IndexedName
from dengue_kernels.symbolic.graph import Node


@dataclass(frozen=True)
class Numeral:
    """A number."""

    node: Node


@dataclass(frozen=True)
class PlainName:
    """One of the model's names, or `t` or `pi`."""

    name: str


@dataclass(frozen=True)
class LocalName:
    """The `i` of `i in serotype`, or an argument of one of the model's own functions, which has no index."""

    name: str
    index: Index | None


@dataclass(frozen=True)
class LabelName:
    """A label of an index, which stands for its position."""

    text: str


@dataclass(frozen=True)
class Subscripted:
    """A name with subscripts. A subscript of None was typed as ':', and stands for every element that exists."""

    name: str
    subscripts: tuple[Syntax | None, ...]

    @cached_property
    def loop_variables(self) -> list[str]:
        """The subscripts, if each is just the variable of a loop. Otherwise none."""
        names = [each.name for each in self.subscripts if isinstance(each, LocalName) and each.index]
        return names if len(names) == len(self.subscripts) else []


@dataclass(frozen=True)
class Prefixed:
    """An operand with a sign or `not` before it."""

    sign: str  # "-" or "not".
    operand: Syntax


@dataclass(frozen=True)
class Chain:
    """Operands with operators of one precedence between them, as in a + b - c or a < b <= c."""

    signs: tuple[str, ...]
    operands: tuple[Syntax, ...]


@dataclass(frozen=True)
class Call:
    """A call of a function, which may be one of the model's own."""

    name: str
    arguments: tuple[Syntax, ...]


@dataclass(frozen=True)
class Loops:
    """The clauses `i in serotype, j in serotype if j != i`."""

    variables: Mapping[str, Index] = field(default_factory=dict)
    conditions: tuple[Syntax, ...] = ()


@dataclass(frozen=True)
class Reduction:
    """A sum, product, minimum or maximum: of a term over loops, or else of all the elements that the term names."""

    name: str
    term: Syntax
    loops: Loops


Syntax: TypeAlias = Numeral | PlainName | LocalName | LabelName | Subscripted | Prefixed | Chain | Call | Reduction


@dataclass(frozen=True)
class Source:
    """A text and its place, for messages."""

    text: str
    where: str

    def fail(self, fault: str, remedy: str) -> NoReturn:
        raise InputError(f"{self.where}: {fault} in {shown(self.text, 120)}. {remedy}")


@dataclass(frozen=True)
class Parsed:
    """The tree of an expression, with the text that it came from."""

    tree: Syntax
    source: Source


@dataclass(frozen=True)
class Selection:
    """A key that names elements, such as `S[1]`, `I[:, child]` or `y[i in serotype, j in serotype if j != i]`."""

    target: Subscripted  # A bare name has no subscripts.
    loops: Loops
    source: Source


@dataclass(frozen=True)
class OwnFunction:
    """A function that a model defines."""

    arguments: tuple[str, ...]
    body: Parsed


@dataclass(frozen=True, eq=False)
class Notation:
    """What a model adds to the language."""

    indices: Mapping[str, Index] = field(default_factory=dict)
    indexed: Mapping[str, IndexedName] = field(default_factory=dict)
    functions: Mapping[str, OwnFunction] = field(default_factory=dict)


NO_NOTATION = Notation()


def parts(tree: Syntax) -> Iterator[Syntax]:
    """Yield the tree, and all the trees within it."""
    stack = [tree]
    while stack:
        part = stack.pop()
        yield part
        match part:
            case Subscripted():
                stack += filter(None, part.subscripts)
            case Prefixed():
                stack.append(part.operand)
            case Chain():
                stack += part.operands
            case Call():
                stack += part.arguments
            case Reduction():
                stack += [part.term, *part.loops.conditions]
