"""R0, by the next-generation matrix (van den Driessche and Watmough 2002).

Where rates are periodic it is the number by which new infections must be divided to put the leading
Floquet multiplier at 1 (Bacaër and Guernaoui 2006; Wang and Zhao 2008).
"""

import functools
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.maps import flow
from dengue_fast._epidemic.disease_free import DiseaseFree, disease_free
from dengue_fast._model.points import Points
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import decays, identity, product, solve
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, dependents, substitute, symbol, total
from dengue_kernels.symbolic.system import System, Values, take

REASONS = {
    "ok": "",
    "no_disease_free_state": "without infection the system does not settle, or infection comes in from outside",
    "not_periodic": "the equations hold t, and do not repeat after the model's 'period'. Give or correct that key",
    "undefined": "the equations are not finite at the disease-free state, as when a population of 0 is a divisor",
    "inconsistent": "[infection] does not fit the equations. List every state that can lead to infection, "
    "each with the non-negative term of its equation that stands for new infections, or 0",
    "singular_transfer": "the transfer matrix V is singular or unstable: without new infections the infected "
    "do not die out. Check that each has a way out, and that [infection] holds every new-infection term",
    "not_converged": "the periodic threshold could not be found; infection varies too widely within a period",
}
OK, NO_STATE, NOT_PERIODIC, UNDEFINED, INCONSISTENT, SINGULAR, NOT_CONVERGED = range(len(REASONS))
_EXACT = Control(adaptive=True, tolerance=1e-11, max_steps=2e6)


@dataclass(frozen=True)
class Reproduction:
    healthy: DiseaseFree
    r0: Array
    averaged: Array  # From rates averaged over a period; R0 itself where there is none.
    reason: Array
    periodic: Array  # Where Floquet theory was needed.


class Linearisation:
    """The infected states near a disease-free state: they change at the rate (F - V) times themselves."""

    def __init__(self, model: ModelSpec) -> None:
        infected, self.k = list(model.infection), len(model.infection)
        self.healthy = [state for state in model.states if state not in infected]
        rhs = dict(zip(model.states, model.system.rhs))
        absent = dict.fromkeys(infected, ZERO)
        terms = list(model.infection.values())
        self.f = substitute(calculus.jacobian(terms, infected), absent)
        growth = substitute(calculus.jacobian([rhs[state] for state in infected], infected), absent)
        self.v = [new - net for new, net in zip(self.f, growth)]
        self.healthy_rhs = substitute([rhs[state] for state in self.healthy], absent)
        self._rates = Formula([*self.f, *self.v])
        # These must be 0: new infections without infection, and infection that uninfected states lead to.
        self._stray = Formula(
            substitute([*terms, *calculus.jacobian([rhs[s] for s in infected], self.healthy)], absent)
        )
        self._system = model.system

    def rates(self, y: Array, parameters: Values, t: Array | float = 0.0) -> Array:
        """F and V, with shape (2, k, k, points)."""
        return self._rates(self._system.bind(y, parameters, t), y.shape[1]).reshape(2, self.k, self.k, y.shape[1])

    def stray(self, y: Array, parameters: Values) -> Array:
        found = np.zeros(y.shape[1], bool)
        for value in self._stray.each(self._system.bind(y, parameters)):
            found |= abs(value) > 0
        return found

    @functools.cached_property
    def varying(self) -> list[Node]:
        moving = dependents([*self.f, *self.v], [TIME, *map(symbol, self.healthy)])
        return [node for node in dict.fromkeys([*self.f, *self.v]) if node in moving]

    @functools.cached_property
    def floquet(self) -> System:
        """The uninfected states, a trace of infection with F scaled, and the integral of each varying rate."""
        trace = [symbol(f"@trace {index}") for index in range(self.k)]
        matrix = np.array([f * symbol("@scale") - v for f, v in zip(self.f, self.v)], object).reshape(self.k, -1)
        rates = [total(entry * z for entry, z in zip(row, trace)) for row in matrix]
        integrals = [f"@integral {index}" for index in range(len(self.varying))]
        return System((*self.healthy, *(z.name for z in trace), *integrals), (*self.healthy_rhs, *rates, *self.varying))


@functools.lru_cache(maxsize=32)
def linearisation(model: ModelSpec) -> Linearisation:
    return Linearisation(model)


def reproduction(points: Points) -> Reproduction:
    model, healthy = points.model, disease_free(points)
    linear, span = linearisation(model), np.fmax(points.period, healthy.period)
    rates = linear.rates(healthy.state, points.parameters)
    periodic = (span > 0) & np.isfinite(healthy.state[0])
    at = np.flatnonzero(periodic)
    season = _Season(linear, healthy.state[~model.infected][:, at], take(points.parameters, at), span[at])
    with np.errstate(all="ignore"):
        if at.size:
            rates[..., at] = season.averaged(rates[..., at])
        f, v = rates
        noise = 1e-12 * (abs(f) + abs(v)).max(axis=0)
        negative = ((f < -noise) | (v * (1 - identity(linear.k)) > noise)).any(axis=(0, 1))
        faults = {
            NOT_PERIODIC: np.isnan(points.period) & points.valid,
            NO_STATE: np.isnan(healthy.state[0]),
            UNDEFINED: ~np.isfinite(rates).all(axis=(0, 1, 2)),
            INCONSISTENT: negative | linear.stray(healthy.state, points.parameters),
            SINGULAR: ~decays(-v + 1e-14 * identity(linear.k) * (abs(f) + abs(v))),
        }
        reason = np.select(list(faults.values()), list(faults), OK).astype(np.int8)
        averaged = np.where(reason == OK, _spectral_radius(linear, f, v), np.nan)
        r0 = averaged.copy()
        r0[at] = season.threshold(averaged[at])
    reason[(reason == OK) & np.isnan(r0)] = NOT_CONVERGED
    return Reproduction(healthy, r0, averaged, reason, periodic)


def _spectral_radius(linear: Linearisation, f: Array, v: Array) -> Array:
    """Of F V^-1, whose only non-zero rows are those of states with new infections."""
    rows = np.array([node is not ZERO for node in linear.f]).reshape(linear.k, -1).any(axis=1)
    columns = np.repeat(identity(linear.k)[:, rows], f.shape[2], axis=2)
    return abs(eigenvalues(product(f[rows], solve(v, columns)))).max(axis=0, initial=0)


@dataclass(frozen=True)
class _Season:
    """One period of the linearised infection, from the uninfected states y."""

    linear: Linearisation
    y: Array
    parameters: Values
    span: Array

    def _run(self, at: Array, trace: Array, scale: Array) -> Array:
        start = np.concatenate([self.y[:, at], trace, np.zeros((len(self.linear.varying), len(at)))])
        values = {**take(self.parameters, at), "@scale": scale}
        return flow(self.linear.floquet, start, values, self.span[at], _EXACT)[len(self.y) :]

    def averaged(self, rates: Array) -> Array:
        count, k = len(self.span), self.linear.k
        means = self._run(np.arange(count), np.zeros((k, count)), np.ones(count))[k:] / self.span
        known, entries = dict(zip(self.linear.varying, means)), rates.reshape(-1, count)
        nodes = [*self.linear.f, *self.linear.v]
        return np.array([known.get(node, entry) for node, entry in zip(nodes, entries)]).reshape(rates.shape)

    def _log_multiplier(self, at: Array, log_r0: Array) -> Array:
        k = self.linear.k
        end = self._run(np.tile(at, k), np.repeat(np.eye(k), len(at), axis=1), np.tile(np.exp(-log_r0), k))
        monodromy = end[:k].reshape(k, k, len(at))
        largest = abs(monodromy).max(axis=(0, 1))
        return np.log(abs(eigenvalues(monodromy / largest)).max(axis=0)) + np.log(largest)

    def threshold(self, guess: Array) -> Array:
        """By the secant method on logarithms, in which the multiplier is convex."""
        r0, at = np.where(guess > 0, np.nan, guess), np.flatnonzero(guess > 0)
        old = np.log(guess[at])
        old_value = self._log_multiplier(at, old) if at.size else old
        new = old + np.copysign(0.01, old_value)
        for _ in range(40):
            if not at.size:
                break
            value = self._log_multiplier(at, new)
            step = np.clip(-value * (new - old) / (value - old_value), -0.5, 0.5)
            done = abs(step * (new - old)) < 1e-12
            r0[at[done]] = np.exp(new + step)[done]
            on = ~done & np.isfinite(step)
            at, old, old_value, new = at[on], new[on], value[on], (new + step)[on]
        return r0
