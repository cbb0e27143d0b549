"""One attempt at a theorem: choose the claim, search for a certificate, and hand it to the checker."""

from __future__ import annotations

import importlib.util
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved, require, time_limit
from dengue_fast._proofs.checker.polynomials import variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.checker.theorem import Theorem, checked_theorem
from dengue_fast._proofs.search.effort import Effort
from dengue_fast._proofs.search.extinction import extinction_certificate
from dengue_fast._proofs.search.polytopes import invariant_polytope

if TYPE_CHECKING:
    from dengue_fast._proofs.search.number_fields import FieldElement

ExactState: TypeAlias = "dict[str, FieldElement]"

NEEDS_THE_EXTRA = "that needs the extra 'proofs': pip install python-flint"
_COUNTING_SHARE = 0.4  # Of the effort.
# The count of work ends a search. Only if that is far out does the clock: at this many times the effort, and then some.
_CLOCK_FACTOR, _CLOCK_ALLOWANCE = 5, 5.0
_CLEARLY_UNSTABLE = 1e-12  # The real part of an eigenvalue, relative to the largest modulus.
_OUT_OF_RANGE = (OverflowError, FloatingPointError, ZeroDivisionError)


@dataclass(frozen=True)
class Attempt:
    theorem: Theorem | None
    reason: str = ""  # Why there is none.
    equilibria: list[ExactState] | None = None  # All of them, if they were counted.
    is_refuted: bool = False  # The equilibria alone show that neither claim holds.


def has_flint() -> bool:
    return importlib.util.find_spec("flint") is not None


def exact_equations(tables: Mapping[str, Any], values: Mapping[str, Any]) -> ExactEquations:
    try:
        with time_limit(_CLOCK_ALLOWANCE):
            return ExactEquations(tables, values)
    except RecursionError:
        raise NotProved("the definitions are nested too deeply") from None


def all_equilibria(equations: ExactEquations, seconds: float) -> list[ExactState]:
    """Return every non-negative equilibrium, or raise NotProved."""
    require(has_flint(), NEEDS_THE_EXTRA)
    from dengue_fast._proofs.search.counting import exact_equilibria

    try:
        with time_limit(_CLOCK_FACTOR * seconds + _CLOCK_ALLOWANCE):
            return exact_equilibria(equations, Effort(seconds))
    except RecursionError:
        raise NotProved("the elimination grew too large") from None


def attempt(tables: Mapping[str, Any], values: Mapping[str, Any], seconds: float, may_die_out: bool = True) -> Attempt:
    """Try for about so many seconds. `may_die_out` is false where R0 is known to be above 1."""
    equilibria, uncounted = None, ""
    try:
        equations = exact_equations(tables, values)
        try:
            equilibria = all_equilibria(equations, _COUNTING_SHARE * seconds)
        except NotProved as error:
            uncounted = f"an endemic state must first be found exactly, but {error}"
        if equilibria and _has_rival_equilibria(equations, equilibria):
            return Attempt(None, "the region holds more than one endemic equilibrium", equilibria, True)
        require(equilibria is not None or may_die_out, uncounted)
        with time_limit(_CLOCK_FACTOR * seconds + _CLOCK_ALLOWANCE), np.errstate(all="ignore"):
            certificate = _certificate(equations, equilibria or [], Effort(seconds), uncounted)
        # The checker is given just what a proof file would hold.
        return Attempt(checked_theorem(tables, values, json.loads(json.dumps(certificate))), "", equilibria)
    except NotProved as error:
        return Attempt(None, str(error), equilibria)
    except _OUT_OF_RANGE:
        return Attempt(None, "a number is too large or too small for the search", equilibria)


def _certificate(
    equations: ExactEquations, equilibria: list[ExactState], effort: Effort, uncounted: str
) -> dict[str, Any]:
    polytope = invariant_polytope(equations, effort)
    endemic = [each for each in equilibria if _has_infection(equations, each) and _lies_in(polytope, each)]
    if not endemic:
        try:
            return extinction_certificate(polytope, effort)
        except NotProved as error:
            raise NotProved(f"for extinction, {error}" + f"; for endemicity, {uncounted}" * bool(uncounted)) from None
    from dengue_fast._proofs.search.endemic import endemic_certificate

    best = min(endemic, key=lambda each: _instability(polytope, each))
    require(_instability(polytope, best) < _CLEARLY_UNSTABLE, "there are endemic equilibria, but all are unstable")
    try:
        return endemic_certificate(polytope, best, effort)
    except NotProved as error:
        raise NotProved(f"there is a stable endemic equilibrium, but {error}") from None


def _has_infection(equations: ExactEquations, state: ExactState) -> bool:
    return any(state[name] for name in equations.infected)


def _exceeds(state: ExactState, names: Any, bound: Any) -> bool:
    return sum((state[name] for name in names), -bound).is_positive()


def _lies_in(polytope: Polytope, state: ExactState) -> bool:
    return not any(_exceeds(state, group["states"], polytope.sizes[group["states"][0]]) for group in polytope.groups)


def _has_rival_equilibria(equations: ExactEquations, equilibria: list[ExactState]) -> bool:
    """Return whether the region has two equilibria with infection that no hypothesis on the start tells apart."""
    supports = [
        tuple(map(bool, each.values()))
        for each in equilibria
        if all(each[name] for name in equations.infected)
        and not any(_exceeds(each, group.states, group.bound[0]) for group in equations.region)
    ]
    return len(set(supports)) < len(supports)


def _instability(polytope: Polytope, state: ExactState) -> float:
    """Return the largest real part of the Jacobian's eigenvalues, relative to the largest modulus."""
    shares = {name: state[name] * (1 / polytope.sizes[name]) for name in polytope.variables}
    jacobian = []
    for name in polytope.variables:
        (top, *_), bottom = polytope.rate(variable(name))
        row = [float(top.derivative(other).substituted(shares).constant) for other in polytope.variables]
        jacobian.append(np.array(row) / float(bottom.substituted(shares).constant))
    eigenvalues = np.linalg.eigvals(jacobian)
    return float(eigenvalues.real.max() / (abs(eigenvalues).max() or 1))
