"""From a model, its values and a certificate to the theorem that they prove.

A certificate has these entries. Its numbers are texts, such as "0.1" or "1/3".

    claim          "dies_out" or "endemic"
    groups         A polytope in which every solution ends (Theorem 1)
    present        Sets of states. The theorem leaves out the starts at which all states of such a set are 0
    steps          Inequalities that hold in the limit, each shown from those before it (Theorems 2 and 3)
    denominators   Why those inequalities keep each denominator away from 0
    extinction     For "dies_out", a Lyapunov function (Theorem 4)
    convergence    For "endemic", the equilibrium and the stages that lead to it (Theorems 6 and 7)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dengue_fast._proofs.checker.bounds import Entry, Facts, check_denominators, check_extinction, extended
from dengue_fast._proofs.checker.endemic import Convergence
from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import LONGEST_CHECK, NotProved, require, time_limit
from dengue_fast._proofs.checker.region import Polytope

# What Python raises on tables of the wrong shape, on unknown names, and on circular or deeply nested definitions.
MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True)
class Theorem:
    """The claim holds for every start in the model's region at which no denominator is 0, and at which each set in
    `present` has a positive state. It says nothing of the limits of states that the polytope leaves out.
    """

    claim: str  # "dies_out": the infected states tend to 0. "endemic": the solution tends to the equilibrium.
    polytope: Polytope
    present: tuple[frozenset[str], ...]
    facts: Facts
    equilibrium: dict[str, Any] | None
    certificate: Entry


def checked_theorem(tables: Mapping[str, Any], values: Mapping[str, Any], certificate: Entry) -> Theorem:
    """Return the theorem that the certificate proves for this model, or raise NotProved."""
    try:
        with time_limit(LONGEST_CHECK):
            return _theorem(ExactEquations(tables, values), certificate)
    except MALFORMED as error:
        raise NotProved(f"the model or the certificate is malformed ({type(error).__name__})") from error


def _theorem(equations: ExactEquations, certificate: Entry) -> Theorem:
    polytope = Polytope(equations, certificate["groups"])
    polytope.check_invariance()
    present = tuple(map(frozenset, certificate["present"]))
    require(all(states and states <= set(polytope.states) for states in present), "a hypothesis is not about states")
    facts = extended(polytope, certificate["steps"], polytope.facets, present)
    check_denominators(polytope, certificate["denominators"], facts)
    if certificate["claim"] == "dies_out":
        check_extinction(polytope, certificate["extinction"], facts)
        return Theorem("dies_out", polytope, present, facts, None, certificate)
    require(certificate["claim"] == "endemic", "the claim is unknown")
    convergence = Convergence(polytope, certificate["convergence"], facts, present)
    for stage in certificate["convergence"]["stages"]:
        convergence.check_stage(stage)
    convergence.check_complete()
    shares = {state: convergence.at_equilibrium(polytope.facets[state]) for state in polytope.states}
    equilibrium = {state: share * polytope.sizes[state] for state, share in shares.items()}
    return Theorem("endemic", polytope, present, facts, equilibrium, certificate)
