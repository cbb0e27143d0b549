"""R0 at the disease-free state, or why there is none."""

from dataclasses import dataclass

import numpy as np

from dengue_fast._epidemic.disease_free import DiseaseFree, disease_free
from dengue_fast._epidemic.next_generation import empties, linearisation, rises_steeply, spectral_radius
from dengue_fast._epidemic.periodic import Season
from dengue_fast._epidemic.periodic_large import MOST_INFECTED_FOR_MATRICES, LargeSeason
from dengue_fast._long_term.counters import analysed, analysed_at_start, counters
from dengue_fast._long_term.limit_system import why_no_limit_system
from dengue_fast._long_term.period_notes import why_no_period
from dengue_fast._structure.points import Points
from dengue_fast._tolerances import WRONG_SIGN_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import identity
from dengue_kernels.symbolic.system import take

IN_PROPORTIONS = (
    "Write the model in proportions: if N is the total, each share x = X / N follows x' = X' / N - x * N' / N"
)
# A name's place is its stored code.
REASONS = {
    "ok": "",
    "no_disease_free_state": "without infection the system does not settle, or infection comes in from outside",
    "not_periodic": "the equations change with time, and neither come to rest nor repeat after a short time",
    "undefined": "the equations are not finite at the disease-free state, as when a population of 0 is a divisor. "
    "If it dwindles only because deaths exceed births, make them equal, or write the model in proportions",
    "inconsistent": "the infected states do not fit the equations. List every state that can lead to infection. In "
    "[infection], give each the non-negative term of its equation that stands for new infections, or 0",
    "singular_transfer": "the transfer matrix V is singular or unstable: without new infections the infected "
    "do not die out. Check that each has a way out, and that [infection] holds every new-infection term",
    "not_converged": "the periodic threshold could not be found; infection varies too widely within a period",
    "population_grows": "the population grows for ever, so there is no disease-free state. " + IN_PROPORTIONS,
    "state_not_fixed": "nothing says how large the population is, so the disease-free state is not known. "
    "Give [initial], [disease_free] or a [region] in the model",
    "no_final_equations": "there are no final equations",
    "infinite_slope": "the incidence has an infinite slope at the disease-free state, as I^p has for p < 1. "
    "So any infection spreads, however small it is, and there is no threshold",
}
OK, NO_STATE, NOT_PERIODIC, UNDEFINED, INCONSISTENT, SINGULAR, NOT_CONVERGED, GROWS, NOT_FIXED, NO_END = range(10)
INFINITE_SLOPE = 10


@dataclass(frozen=True)
class Reproduction:
    """R0 and what it was taken from. Each array has a value for each point."""

    points: Points  # As they are `analysed`.
    disease_free: DiseaseFree
    state: Array  # (n, points): the disease-free one, with the counters at their initial values.
    r0: Array
    averaged: Array  # From rates averaged over a period; R0 itself where there is none.
    reason: Array  # A place in REASONS.
    periodic: Array  # Where Floquet theory was needed.


def why_no_r0(points: Points, reason: str) -> str:
    """Return the words for one of the REASONS. Any values that they name are from one of `points`, as typed."""
    if reason == "no_final_equations":
        return f"{REASONS[reason]}, since {why_no_limit_system(counters(points.model).core)}"
    if reason == "not_periodic":
        final = analysed(points)
        aperiodic = np.flatnonzero(np.isnan(final.period) & final.valid)
        if aperiodic.size:
            return why_no_period(final.take(aperiodic[:1]))
    return REASONS[reason]


def initial_r0(points: Points) -> Array:
    """Return R0 under the equations as they stand at time 0, before any timed event."""
    return reproduction(analysed_at_start(points)).r0


def reproduction(typed: Points) -> Reproduction:
    """Return R0 under the final equations, for points as they were typed. The first fault found is the reason."""
    points = analysed(typed)
    model, found = points.model, disease_free(points)
    linear, span = linearisation(model), np.fmax(points.period, found.period)
    rates = linear.rates(found.state, points.parameters)
    periodic = (span > 0) & np.isfinite(found.state[0])
    at = np.flatnonzero(periodic)
    kind = Season if linear.k <= MOST_INFECTED_FOR_MATRICES else LargeSeason
    season = kind(linear, found.state[~model.infected][:, at], take(points.parameters, at), span[at])
    with np.errstate(all="ignore"):
        if at.size:
            rates[..., at] = season.averaged(rates[..., at])
        f, v = rates
        noise = WRONG_SIGN_TOLERANCE * (abs(f) + abs(v)).max(axis=0)
        negative = ((f < -noise) | (v * (1 - identity(linear.k)) > noise)).any(axis=(0, 1))
        undefined = np.asarray(~np.isfinite(rates).all(axis=(0, 1, 2)))
        faults = {
            NO_END: points.valid & bool(why_no_limit_system(model)),
            NOT_PERIODIC: np.isnan(points.period) & points.valid,
            GROWS: found.grows,
            NOT_FIXED: found.open_ended,
            NO_STATE: np.isnan(found.state[0]),
            INFINITE_SLOPE: rises_steeply(model, found.state, points.parameters, among=undefined),
            UNDEFINED: undefined,
            INCONSISTENT: negative | linear.has_stray_infection(found.state, points.parameters),
            SINGULAR: ~empties(f, v),
        }
        reason = np.select(list(faults.values()), list(faults), OK).astype(np.int8)
        averaged = np.where(reason == OK, spectral_radius(linear, f, v), np.nan)
        r0 = averaged.copy()
        r0[at] = season.threshold(averaged[at])
    reason[(reason == OK) & np.isnan(r0)] = NOT_CONVERGED
    return Reproduction(
        points, found, counters(typed.model).filled(found.state, typed.initial), r0, averaged, reason, periodic
    )
