"""Write the derived formulas for a report: each in full, and all on one page with their repeated sums named."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy
from tabulate import tabulate

from dengue_fast._formulas.algebra import Expr, FormulaOrder, from_graph, size
from dengue_fast._formulas.factoring import tidy
from dengue_fast._formulas.radius import InfectionBlock
from dengue_fast._formulas.results import Formulas, Strain
from dengue_fast._language.parser import expression
from dengue_fast._language.syntax import Notation
from dengue_fast._language.typesetting import latex
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import names_in, symbol

_MOST_COLUMNS = 8  # Of a matrix that is printed as one.
_MOST_ENTRIES = 24  # Of a wider one.
_LONGEST_UNABBREVIATED = 8  # An R0 of so few names is clearer without further ones.


@dataclass(frozen=True)
class Derivation:
    """What the algebra has found, as SymPy expressions. None stands for a value with no closed form."""

    state: dict[str, Expr | None]  # The uninfected states.
    f: list[Expr]  # The entries of F and V, row by row.
    v: list[Expr]
    r0: Expr | None = None
    blocks: Sequence[InfectionBlock] = ()


def written(model: ModelSpec, found: Derivation) -> Formulas:
    """Return the derivation as the texts that a report holds."""
    infected, writer = list(model.infection), FormulaOrder(model.quantities)

    def text(expr: Expr | None) -> str | None:
        return None if expr is None else writer.text(expr)

    def rows(entries: list[Expr]) -> list[list[str]]:
        return _rows([writer.text(entry) for entry in entries], len(infected))

    strains = [
        Strain([infected[place] for place in block.states], writer.text(block.radius), text(block.square))
        for block in found.blocks
    ]
    squares = list(dict.fromkeys(strain.R0_squared for strain in strains))
    square = None
    if squares and None not in squares:
        square = squares[0] if len(squares) == 1 else f"max({', '.join(map(str, squares))})"
    page = _DerivationPage(model, found)
    return Formulas(
        R0=text(found.r0),
        R0_latex=None if found.r0 is None else _latex(writer.text(found.r0), list(model.quantities), model.notation),
        R0_squared=square,
        strains=strains if len(strains) > 1 else [],
        disease_free={state: "0" if state in infected else text(found.state[state]) for state in model.states},
        infected=infected,
        F=rows(found.f),
        V=rows(found.v),
        text=page.text(),
        latex=page.latex(),
    )


def _rows(entries: list[str], length: int) -> list[list[str]]:
    """Cut a flat list of a matrix's entries into rows."""
    return [entries[start : start + length] for start in range(0, len(entries), length)]


def _latex(text: str, names: Sequence[str], notation: Notation) -> str:
    """Typeset a formula that is given as text in these names."""
    return latex(expression(text, {name: symbol(name) for name in names}, "a formula", notation=notation))


def _repeated_sums(exprs: Sequence[Expr]) -> list[Expr]:
    """Return the sums that occur more than once and deserve a name, inner ones first.

    What is inside a repeated sum counts once, since that sum is written once.
    """
    counts: Counter[Expr] = Counter()

    def visit(expr: Expr) -> None:
        if not (expr.is_Add and expr in counts):
            for arg in sorted(expr.args, key=sympy.default_sort_key):
                visit(arg)
        if expr.is_Add:
            counts[expr] += 1

    for expr in exprs:
        visit(expr)
    # 1 - p is no longer than a name for it.
    return [total for total, count in counts.items() if count > 1 and len(total.free_symbols) > 1]


class _DerivationPage:
    """The whole derivation as one page of text or LaTeX: the disease-free state, F, V and R0."""

    def __init__(self, model: ModelSpec, found: Derivation) -> None:
        self._model, self._found, self._infected = model, found, list(model.infection)
        self._state = {name: value for name, value in found.state.items() if value is not None}
        shown = [*found.v, *self._state.values(), *found.f, *(block.radius for block in found.blocks)]
        sums = [] if found.r0 is not None and size(found.r0) <= _LONGEST_UNABBREVIATED else _repeated_sums(shown)
        own = {name: node for name, node in model.definitions.items() if set(names_in([node])) <= set(model.parameters)}
        known = dict(zip(map(tidy, from_graph(list(own.values()))), own))
        fresh = self._unused_names("k")
        self._sums = {total: sympy.Symbol(known.get(total) or next(fresh)) for total in sums}
        self._strains = list(itertools.islice(self._unused_names("R"), len(found.blocks)))
        self._names = [*model.quantities, *(name.name for name in self._sums.values()), *self._strains]
        self._writer = FormulaOrder(self._names)

    def _unused_names(self, letter: str) -> Iterator[str]:
        """Yield names such as k1, k2 and so on. Another letter is taken if the model numbers this one itself."""
        taken = {name.rstrip("0123456789").rstrip("_") for name in self._model.names if name[-1].isdigit()}
        stem = next(stem for stem in (letter, *"KQZ", letter * 3) if stem not in taken)
        names = (f"{stem}{number}" for number in itertools.count(1))
        return (name for name in names if name not in self._model.names)

    def _abbreviated(self, expr: Expr) -> str:
        """Return the expression's text, with its repeated sums replaced by their names."""
        return self._writer.text(expr.xreplace(self._sums))

    def _definitions(self) -> list[tuple[str, str]]:
        """Return the name and the text of each repeated sum."""
        return [
            (name.name, self._writer.text(sympy.Add(*(term.xreplace(self._sums) for term in total.args))))
            for total, name in self._sums.items()
        ]

    def _reproduction_numbers(self) -> Iterator[tuple[str, str, str]]:
        """Yield the left side, the right side and a remark for each strain's number, and for R0."""
        blocks, several = self._found.blocks, len(self._found.blocks) > 1
        for name, block in zip(self._strains if several else ["R0"], blocks):
            states = ", ".join(self._infected[place] for place in block.states)
            yield name, self._abbreviated(block.radius), f"through {states}" if several else ""
            if block.square is not None:
                yield f"{name}^2", self._abbreviated(block.square), "from host to host"
        if several or (self._found.r0 is not None and not blocks):
            yield "R0", f"max({', '.join(self._strains)})" if several else "0", ""

    def _matrices(self) -> Iterator[tuple[str, list[list[str]]]]:
        """Yield the label and the rows of F, and then of V."""
        for label, entries in (("F", self._found.f), ("V", self._found.v)):
            yield label, _rows([self._abbreviated(entry) for entry in entries], len(self._infected))

    def _entries_by_value(self, rows: list[list[str]]) -> Iterator[str]:
        """Yield a line for each different entry of a matrix that is too wide to print, with its first places."""
        places: dict[str, list[str]] = {}
        for state, row in zip(self._infected, rows):
            for other, entry in zip(self._infected, row):
                places.setdefault(entry, []).append(f"({state}, {other})")
        places.pop("0", None)
        for entry, (first, *others) in itertools.islice(places.items(), _MOST_ENTRIES):
            yield f"{first}: {entry}" + (f"   (and at {len(others)} more)" if others else "")
        if len(places) > _MOST_ENTRIES:
            yield f"... and {len(places) - _MOST_ENTRIES:,} other values, which the field of this matrix has"

    def text(self) -> str:
        """Return the disease-free state, F, V, R0 and the named sums as plain text."""
        parts = [
            ["Disease-free state:", *(f"{name} = {self._abbreviated(value)}" for name, value in self._state.items())]
        ]
        for (label, rows), meaning in zip(self._matrices(), ("new infections", "transfers")):
            table = [[state, *row] for state, row in zip(self._infected, rows)]
            lines = tabulate(table, ["", *self._infected], "plain", disable_numparse=True).splitlines()
            if len(self._infected) > _MOST_COLUMNS:
                meaning, lines = f"{meaning}, where it is not 0", list(self._entries_by_value(rows))
            parts.append([f"{label}, the {meaning}:", *lines])
        numbers = [
            f"{left} = {right}   ({remark})" if remark else f"{left} = {right}"
            for left, right, remark in self._reproduction_numbers()
        ]
        parts.append(["The spectral radius of F V^-1:", *numbers])
        parts.append(["where", *(f"{name} = {value}" for name, value in self._definitions())])
        return "\n\n".join("\n  ".join(lines) for lines in parts if len(lines) > 1)

    def latex(self) -> str:
        """Return the disease-free state, F, V, R0 and the named sums as aligned LaTeX equations."""

        def typeset(text: str) -> str:
            return _latex(text, [*self._names, "R0"], self._model.notation)

        lines = [f"{{{typeset(name)}}}^* &= {typeset(self._abbreviated(value))}" for name, value in self._state.items()]
        lines.append(rf"\text{{infected}} &= \left({', '.join(map(typeset, self._infected))}\right)")
        for label, rows in self._matrices():
            body = r" \\ ".join(" & ".join(map(typeset, row)) for row in rows)
            lines.append(rf"{label} &= \begin{{pmatrix}} {body} \end{{pmatrix}}")
        lines += [
            f"{typeset(left)} &= {typeset(right)}"
            for left, right, *_ in (*self._reproduction_numbers(), *self._definitions())
        ]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
