"""One attempt at a theorem: choose the claim, search for a certificate, and hand it to the checker."""

from __future__ import annotations

import contextlib
import importlib.util
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dengue_fast._proofs.checker.equations import ExactEquations, StatedGroup
from dengue_fast._proofs.checker.limits import NotProved, require, time_limit
from dengue_fast._proofs.checker.polynomials import total, variable
from dengue_fast._proofs.checker.region import Polytope
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.readings import compare_readings, confirmed_theorem
from dengue_fast._proofs.search.effort import Effort, OutOfEffort
from dengue_fast._proofs.search.extinction import extinction_certificate
from dengue_fast._proofs.search.polytopes import invariant_polytope

if TYPE_CHECKING:
    from dengue_fast._proofs.search.number_fields import FieldElement

ExactState: TypeAlias = "dict[str, FieldElement]"

NEEDS_THE_EXTRA = "finding them needs the extra 'proofs'. Run: pip install python-flint"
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
    effort: float = 0.0  # What the search for the theorem took.


def has_flint() -> bool:
    return importlib.util.find_spec("flint") is not None


def all_equilibria(plain: PlainModel, values: Mapping[str, Any], seconds: float) -> list[ExactState]:
    """Return every non-negative equilibrium, at the totals that the region fixes and the equations conserve.

    Raise NotProved if that cannot be done in about so many seconds.
    """
    equations = plain.exact_equations(values)
    found = _equilibria(equations, conserved_totals(equations), seconds)
    levels = {name: max(float(each[name]) for each in found) for name in (found[0] if found else ())}
    bounds = {name: float(group.bound[1]) for group in equations.region for name in group.states}
    typical = max([*levels.values(), *bounds.values(), 0]) or 1
    compare_readings(
        plain, values, {name: levels.get(name) or bounds.get(name) or typical for name in equations.states}
    )
    return found


def conserved_totals(equations: ExactEquations) -> list[StatedGroup]:
    """Return the region's totals that no solution changes. Any other total is no condition on an equilibrium."""
    return [
        group
        for group in equations.region
        if group.is_total and not equations.over_one_denominator(total(equations.rates[s] for s in group.states))[0]
    ]


def _equilibria(equations: ExactEquations, totals: list[StatedGroup], seconds: float) -> list[ExactState]:
    require(has_flint(), NEEDS_THE_EXTRA)
    from dengue_fast._proofs.search.counting import exact_equilibria

    try:
        with time_limit(_CLOCK_FACTOR * seconds + _CLOCK_ALLOWANCE):
            return exact_equilibria(equations, totals, Effort(seconds))
    except RecursionError:
        raise NotProved("the elimination grew too large") from None
    except OutOfEffort:
        raise NotProved("the elimination needs more effort") from None


def attempt(plain: PlainModel, values: Mapping[str, Any], seconds: float, may_die_out: bool = True) -> Attempt:
    """Try for about so many seconds. `may_die_out` is false where R0 is known to be above 1."""
    equilibria, candidates, uncounted = None, None, ""
    try:
        equations = plain.exact_equations(values)
        totals = [group for group in equations.region if group.is_total]
        try:
            candidates = equilibria = all_equilibria(plain, values, _COUNTING_SHARE * seconds)
        except NotProved as error:
            uncounted = f"an endemic state must first be found exactly, but {error}"
            if totals != conserved_totals(equations):  # Those in the region may be isolated, though others are not.
                with contextlib.suppress(NotProved):
                    candidates, uncounted = _equilibria(equations, totals, _COUNTING_SHARE * seconds), ""
        if equilibria and _has_rival_equilibria(equations, equilibria):
            return Attempt(None, "the region holds more than one endemic equilibrium", equilibria, True)
        require(candidates is not None or may_die_out, uncounted)
        effort = Effort(seconds)
        with time_limit(_CLOCK_FACTOR * seconds + _CLOCK_ALLOWANCE), np.errstate(all="ignore"):
            certificate = _certificate(equations, candidates or [], effort, uncounted)
        # The checker is given just what a proof file would hold.
        theorem = confirmed_theorem(plain, values, json.loads(json.dumps(certificate)))
        return Attempt(theorem, "", equilibria, effort=seconds - effort.left)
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
            raise NotProved(
                f"for extinction, {error}" + f". For the endemic claim, {uncounted}" * bool(uncounted)
            ) from None
    from dengue_fast._proofs.search.endemic import endemic_certificate

    best = min(endemic, key=lambda each: _instability(polytope, each))
    require(_instability(polytope, best) < _CLEARLY_UNSTABLE, "there are endemic equilibria, but all are unstable")
    try:
        return endemic_certificate(polytope, best, effort)
    except NotProved as error:
        raise NotProved(f"there is a stable endemic equilibrium, but {error}") from None


def _has_infection(equations: ExactEquations, state: ExactState) -> bool:
    return any(state[name] for name in equations.infected)


def _meets(state: ExactState, names: Sequence[str], bound: Any, is_total: bool) -> bool:
    """Return whether these states add up to the bound or, unless it is a total, to less."""
    excess = sum((state[name] for name in names), -bound)
    return not excess if is_total else not excess.is_positive()


def _lies_in(polytope: Polytope, state: ExactState) -> bool:
    return all(
        _meets(state, group["states"], polytope.sizes[group["states"][0]], group["kind"] == "total")
        for group in polytope.groups
    )


def _has_rival_equilibria(equations: ExactEquations, equilibria: list[ExactState]) -> bool:
    """Return whether the region has two equilibria with infection that no hypothesis on the start tells apart."""
    supports = [
        tuple(map(bool, each.values()))
        for each in equilibria
        if all(each[name] for name in equations.infected)
        and all(_meets(each, group.states, group.bound[0], group.is_total) for group in equations.region)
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
