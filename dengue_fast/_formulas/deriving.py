"""Derive the formulas, and keep those that agree with the numerical values."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np
import sympy

from dengue_fast._epidemic.next_generation import linearisation
from dengue_fast._errors import InputError
from dengue_fast._formulas.algebra import Expr, FormulaOrder, call, from_graph, to_graph
from dengue_fast._formulas.closed_forms import Derivation, written
from dengue_fast._formulas.deadline import within
from dengue_fast._formulas.disease_free_state import solve_disease_free
from dengue_fast._formulas.factoring import tidy, with_positive_sums
from dengue_fast._formulas.last_rates import under_last_rates
from dengue_fast._formulas.radius import InfectionBlock, blocks
from dengue_fast._formulas.results import Formulas
from dengue_fast._formulas.sampling import NEARBY, OWN, TOLERANCE, Sample, agree
from dengue_fast._long_term.limit_system import changes_for_good
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import ONE, ZERO, Node, apply, dependents, names_in, rewrite, substitute, symbol

SECONDS = 20  # The longest that the algebra may take.
_FEWEST_POINTS = 10  # Agreement at fewer may be chance.


def derive(sample: Sample, notes: list[str]) -> Formulas:
    """Return the formulas for a model that has a steady disease-free state and an R0.

    What is missing or assumed is appended to `notes`.
    """
    model = sample.model
    if changes_for_good(model) or model.system.events:
        plain = under_last_rates(sample)
        if plain is None:
            notes.append("There are no formulas: the final equations could not be written in the model's parameters.")
            return Formulas.none(model)
        if len(plain) < len(sample):
            notes.append("The formulas hold only while events and switches keep their present order.")
        sample = plain
    deriver = _Deriver(sample)
    try:
        within(SECONDS, deriver.run)
    except TimeoutError:
        deriver.notes.append(f"No formula for R0 was found within {SECONDS} s.")
    except (RecursionError, InputError):  # The second is the parser's limit on a text's length.
        deriver.notes.append("There is no formula for R0 that is short enough to write down.")
    except (sympy.BasePolynomialError, ArithmeticError, np.linalg.LinAlgError):
        deriver.notes.append("No formula for R0 was found: the equations are of a form that the algebra cannot solve.")
    notes += deriver.notes
    return deriver.formulas


class _Deriver:
    """One derivation, which leaves what it has found so far in `formulas` and `notes`."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._model = sample, sample.model
        self._conditions: dict[Node, bool] = {}
        self.formulas = Formulas.none(sample.model)  # The best so far, in case time runs out.
        self.notes: list[str] = []

    def run(self) -> None:
        """Derive the disease-free state, then F and V, and then R0, and check each against its numerical value."""
        model, linear = self._model, linearisation(self._model)
        present = set(itertools.compress(model.states, self._sample.present[:, NEARBY]))
        living = [state for state in linear.uninfected if state in present]
        off = [name for name, values in self._sample.parameters.items() if not values.any()]
        gone = dict.fromkeys([*off, *(state for state in model.states if state not in living)], ZERO)
        rates = [rate for state, rate in zip(linear.uninfected, linear.uninfected_rhs) if state in living]
        nodes = self._on_own_branch(substitute([*rates, *linear.f, *linear.v], gone))
        if len(self._sample) < _FEWEST_POINTS or np.isnan(self._sample.r0[NEARBY]):
            self.notes.append("There are no formulas: R0 exists at too few parameter values nearby to check any.")
            return

        fixed = self._equal_held_parameters()
        solved = solve_disease_free(self._sample, dict(zip(living, nodes)), fixed)
        state = {name: solved.get(sympy.Symbol(name)) if name in living else sympy.S.Zero for name in linear.uninfected}
        levels = dict(zip(model.states, self._sample.state))
        state = {name: self._checked(value, levels[name]) for name, value in state.items()}
        entries = [tidy(entry.xreplace(fixed).xreplace(solved)) for entry in from_graph(nodes[len(rates) :])]
        f, v = (sympy.Matrix(linear.k, linear.k, half) for half in (entries[: linear.k**2], entries[linear.k**2 :]))
        numerical = linear.rates(self._sample.state, self._sample.parameters)
        noise = TOLERANCE**2 * abs(numerical).max(axis=(0, 1, 2))
        checked = [self._checked(*pair, noise) for pair in zip(entries, numerical.reshape(len(entries), -1))]
        unknown = [name for name, value in state.items() if value is None]
        if unknown:
            self.notes.append(f"No closed form was found for the disease-free value of {', '.join(unknown)}.")
        if None in checked:
            self.notes.append("There are no formulas: none was found for F and V that agrees with their values.")
            return
        self._note_limits(state)
        checked_f, checked_v = checked[: linear.k**2], checked[linear.k**2 :]
        self.formulas = written(model, Derivation(state, checked_f, checked_v))
        if strains := self._strains(f, v):
            self.formulas = written(model, Derivation(state, checked_f, checked_v, *strains))

    def _strains(self, f: Expr, v: Expr) -> tuple[Expr, list[InfectionBlock]] | None:
        """Return R0 and the blocks of F V^-1, or None, with a note, if they have no closed form that is right."""
        found = blocks(f, v)
        if any(block.radius is None for block in found):
            self.notes.append("R0 has no useful closed form: it is the root of a polynomial of degree 3 or more.")
            return None
        found = [
            InfectionBlock(block.states, self._positive(block.radius), self._positive(block.square)) for block in found
        ]
        radii = list(dict.fromkeys(block.radius for block in found)) or [sympy.S.Zero]
        r0 = self._checked(radii[0] if len(radii) == 1 else call("max", *radii), self._sample.r0)
        if r0 is None or not all(self._is_radius(block) for block in found):
            self.notes.append("No formula for R0 was found that agrees with its numerical value.")
            return None
        return r0, found

    def _is_radius(self, block: InfectionBlock) -> bool:
        """Return whether a block's formula agrees with its numerical spectral radius.

        A strain that is nowhere the greatest does not show in R0, so each is checked by itself.
        """
        f, v = np.moveaxis(linearisation(self._model).rates(self._sample.state, self._sample.parameters), 3, 1)
        generation = (f @ np.linalg.inv(v))[:, block.states][:, :, block.states]
        return self._checked(block.radius, abs(np.linalg.eigvals(generation)).max(axis=1)) is not None

    def _values(self, expr: Expr) -> Array:
        """Return the expression's value at each point of the sample."""
        return np.asarray(self._sample.evaluate([to_graph(self._model, expr)])[0])

    def _positive(self, expr: Expr | None) -> Expr | None:
        """Return the expression with each bracket turned round so that it is positive near the model's own values."""
        return None if expr is None else with_positive_sums(expr, lambda part: self._values(part)[NEARBY])

    def _checked(self, expr: Expr | None, expected: Array, noise: Array | float = 0.0) -> Expr | None:
        """Return the expression as it will be shown, or None unless it holds only parameters and has the expected
        values.
        """
        if expr is None or expr.has(sympy.zoo, sympy.nan, *map(sympy.Symbol, self._model.states)):
            return None
        expr = self._positive(expr)
        found = self._values(expr)
        return expr if (agree(found, expected) | (abs(found - expected) <= noise)).all() else None

    def _on_own_branch(self, nodes: Sequence[Node]) -> list[Node]:
        """Replace each switch that depends on a state by the side that the disease-free state is on.

        Points on the other side are dropped from the sample.
        """
        moving = dependents(nodes, map(symbol, self._model.states))

        def holds(condition: Node) -> bool:
            truth = self._sample.evaluate([condition])[0] != 0
            self._conditions[condition] = bool(truth[NEARBY])
            self._sample = self._sample.take((truth == truth[NEARBY]) | (np.arange(len(truth)) == OWN))
            return bool(truth[NEARBY])

        def rule(node: Node, args: list[Node]) -> Node | None:
            if node.op == "where" and args[0].op == "number":
                return args[1] if args[0].value else args[2]
            if node.op == "where" and node.args[0] in moving:
                return args[1] if holds(args[0]) else args[2]
            if node in moving and node.op in ("min", "max"):
                return args[0] if holds(apply("lt", *args)) == (node.op == "min") else args[1]
            if node in moving and node.op in ("lt", "le", "eq"):
                return ONE if holds(apply(node.op, *args)) else ZERO
            return None

        return rewrite(nodes, rule)

    def _equal_held_parameters(self) -> dict[Expr, Expr]:
        """Return replacements that give one name to held parameters of equal value, such as births and deaths.

        The name that V uses is preferred.
        """
        first: dict[float, str] = {}
        in_v = names_in(linearisation(self._model).v)
        held = sorted(self._sample.held, key=lambda name: name not in in_v)
        values = {name: self._model.parameters[name] for name in held}
        pairs = [(name, first.setdefault(value, name)) for name, value in values.items() if value]
        return {sympy.Symbol(name): sympy.Symbol(other) for name, other in pairs if name != other}

    def _note_limits(self, state: dict[str, Expr | None]) -> None:
        """Add a note on the conditions under which the formulas hold, if there are any."""
        text = FormulaOrder(self._model.quantities).text
        limits = [f"{name} = {self._model.parameters[name]:.7g}" for name in self._sample.held]
        limits += [
            f"{name} > 0" for name, value in state.items() if value is not None and re.search("^-| - ", text(value))
        ]
        for condition, truth in self._conditions.items():
            if condition.op != "number":
                limits.append(f"{text(from_graph([condition])[0])} is {'true' if truth else 'false'}")
        if limits:
            self.notes.append(f"The formulas hold only where {'; '.join(limits)}.")
