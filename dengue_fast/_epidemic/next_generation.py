"""The next-generation matrix F V^-1 (van den Driessche and Watmough 2002), and the numbers that it gives."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import closure
from dengue_fast._structure.sampling import affordable, around_model
from dengue_fast._tolerances import NEGLIGIBLE_EXIT, NEGLIGIBLE_RATE
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.linalg.linear import decays, identity, product, restricted, solve
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.events import Event
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, dependents, substitute, symbol, total
from dengue_kernels.symbolic.jacobians import JacobianFormula
from dengue_kernels.symbolic.system import System, Values, take

_SAMPLES = 8  # The points at which the equations are tried.
_DECADES = 1  # The powers of ten by which those stray from the model's own values.
_TRACES = (1e-50, 1e-250)  # Two amounts of infection, at which slopes are compared.
_STEEPER = 1.01  # The least ratio of those slopes that counts.


class Linearisation:
    """The infected states near a disease-free state: they change at the rate (F - V) times themselves.

    There are `k` of them.
    """

    def __init__(self, model: ModelSpec) -> None:
        infected, self.k = list(model.infection), len(model.infection)
        self.uninfected = [state for state in model.states if state not in model.infection]
        rhs = dict(zip(model.states, model.system.rhs))
        absent = dict.fromkeys(infected, ZERO)
        self._roots = _terms_and_rates(model)
        self._jacobian = JacobianFormula(self._roots, infected, zeroed=infected)
        left = substitute([*self._roots, *(rhs[state] for state in self.uninfected)], absent)
        self.uninfected_rhs = left[2 * self.k :]
        # These must be 0: new infections without infection, and infection that uninfected states lead to.
        slopes = calculus.gradients(left[self.k : 2 * self.k], self.uninfected)
        self._stray = Formula([*left[: self.k], *(slope for row in slopes for slope in row.values())])
        self._system, self._infected = model.system, infected
        # The infected states that new infections enter.
        self.births = np.array([term is not ZERO for term in model.infection.values()])

    @property
    def f(self) -> list[Node]:
        """The entries of F as expressions, row by row. They are costly in a large model, and `rates` needs none."""
        return self._entries[: self.k**2]

    @property
    def v(self) -> list[Node]:
        """The entries of V as expressions, row by row."""
        return self._entries[self.k**2 :]

    @functools.cached_property
    def _entries(self) -> list[Node]:
        entries = calculus.jacobian(self._roots, self._infected)
        f, growth = entries[: self.k**2], entries[self.k**2 :]
        v = [ZERO if new is net else new - net for new, net in zip(f, growth)]
        return substitute([*f, *v], dict.fromkeys(self._infected, ZERO))

    def rates(self, y: Array, parameters: Values, t: Array | float = 0.0) -> Array:
        """Return F and V at the disease-free states y (n, points), with the shape (2, k, k, points)."""
        return _f_and_v(self._jacobian(self._system.bind(y, parameters, t), y.shape[1]))

    def has_stray_infection(self, y: Array, parameters: Values) -> Array:
        """Return at which of the disease-free states y (n, points) infection arises although there is none."""
        found = np.zeros(y.shape[1], bool)
        for value in self._stray.each(self._system.bind(y, parameters)):
            found |= abs(value) > 0
        return found

    @functools.cached_property
    def varying(self) -> list[Node]:
        """The distinct entries of F and V that depend on time or on the uninfected states."""
        moving = dependents([*self.f, *self.v], [TIME, *map(symbol, self.uninfected)])
        return [node for node in dict.fromkeys([*self.f, *self.v]) if node in moving]

    @functools.cached_property
    def trace(self) -> list[Node]:
        """The symbols for a trace of infection in each infected state."""
        return [symbol(f"@trace {index}") for index in range(self.k)]

    @functools.cached_property
    def of_trace(self) -> tuple[list[Node], list[Node]]:
        """F times the trace, and V times the trace. These hold for a trace that is not negative."""
        rates = calculus.along(self._roots, dict(zip(self._infected, self.trace)))
        rates = substitute(rates, dict.fromkeys(self._infected, ZERO))
        new, growth = rates[: self.k], rates[self.k :]
        return new, [ZERO if gain is net else gain - net for gain, net in zip(new, growth)]

    @functools.cached_property
    def floquet(self) -> System:
        """The system of the uninfected states, a trace of infection with F scaled, and each varying rate's integral."""
        matrix = np.array([f * symbol("@scale") - v for f, v in zip(self.f, self.v)], object).reshape(self.k, -1)
        system = self.with_trace([total(entry * z for entry, z in zip(row, self.trace)) for row in matrix])
        integrals = (f"@integral {index}" for index in range(len(self.varying)))
        return replace(system, states=(*system.states, *integrals), rhs=(*system.rhs, *self.varying))

    def with_trace(self, rates: Sequence[Node]) -> System:
        """Return the system of the uninfected states, and of a trace of infection that changes at these rates.

        Events act on the first as they are, and on the trace by their derivatives.
        """
        states = (*self.uninfected, *(z.name for z in self.trace))
        absent, traces = dict.fromkeys(self._infected, ZERO), dict(zip(self._infected, self.trace))

        def linearised(event: Event) -> Event:
            changes = [
                (traces[name].name, calculus.along([value], traces)[0]) if name in traces else (name, value)
                for name, value in event.changes
            ]
            return replace(event, changes=tuple(changes)).mapped(lambda node: substitute([node], absent)[0])

        return System(states, (*self.uninfected_rhs, *rates), events=tuple(map(linearised, self._system.events)))


@functools.lru_cache(maxsize=32)
def linearisation(model: ModelSpec) -> Linearisation:
    return Linearisation(model)


def spectral_radius(linear: Linearisation, f: Array, v: Array) -> Array:
    """Return the spectral radius of F V^-1, from F and V (k, k, points)."""
    columns = np.repeat(identity(linear.k)[:, linear.births], f.shape[2], axis=2)
    if not linear.births.any():
        return np.zeros(f.shape[2])
    return abs(eigenvalues(product(f[linear.births], solve(v, columns)))).max(axis=0, initial=0)


def empties(f: Array, v: Array) -> Array:
    """Return whether the infected die out if there are no new infections, beyond rounding."""
    return decays(-v + NEGLIGIBLE_EXIT * identity(len(v)) * (abs(f) + abs(v)))


@functools.lru_cache(maxsize=32)
def has_groups(model: ModelSpec) -> bool:
    """Return whether one infection may persist in two places apart, as in patches or age classes.

    It cannot if its new cases are of one kind, or of two that need each other, as hosts and vectors do.
    """
    linear = linearisation(model)
    f, v = linear.rates(*around_model(model, affordable(_SAMPLES, linear.k**2, least=1), _DECADES).of_only_point())
    f, v = (abs(f) > 0).any(axis=2), (abs(v) > NEGLIGIBLE_RATE * abs(f)).any(axis=2)
    causes = (1.0 * f @ closure(v) > 0)[linear.births][:, linear.births]  # Which kind of new case causes which.
    together = closure(causes) & closure(causes).T
    return bool((together.sum(axis=1) > 2).any() or ((together & causes.diagonal()).sum(axis=1) > 1).any())


@np.errstate(all="ignore")
def _f_and_v(derivatives: Array) -> Array:
    """Turn the derivatives (2 k, k, points) of `_terms_and_rates` into F and V (2, k, k, points), in place."""
    rates = derivatives.reshape(2, derivatives.shape[1], *derivatives.shape[1:])
    np.subtract(rates[0], rates[1], out=rates[1])
    return rates


def _terms_and_rates(model: ModelSpec) -> list[Node]:
    """Return the new-infection terms, and then the equations of the infected states."""
    return [*model.infection.values(), *(rate for rate, sick in zip(model.system.rhs, model.infected) if sick)]


@functools.lru_cache(maxsize=32)
def _beside_residents(model: ModelSpec) -> JacobianFormula:
    """Return the derivatives that give F and V at any state, in which other strains may be present."""
    return JacobianFormula(_terms_and_rates(model), list(model.infection))


@np.errstate(all="ignore")
def invasion_numbers(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """Return at each equilibrium y (n, count) the R0 of the infected states that are 0 there, or NaN if none is."""
    lacking = y[model.infected] == 0
    if not lacking.any():
        return np.full(y.shape[1], np.nan)
    f, v = _f_and_v(_beside_residents(model)(model.system.bind(y, parameters), y.shape[1]))
    f, v = restricted(f, lacking, 0.0), restricted(v, lacking, 1.0)
    return np.where(lacking.any(axis=0) & empties(f, v), spectral_radius(linearisation(model), f, v), np.nan)


@np.errstate(all="ignore")
def rises_steeply(model: ModelSpec, y: Array, parameters: Values, among: Array) -> Array:
    """Return whether new infections for each infected person grow without bound as the infection vanishes.

    `y` (n, points) holds disease-free states. Only the points of the mask `among` are looked at.
    """
    steep, at = np.zeros(y.shape[1], bool), np.flatnonzero(among)
    if not at.size:
        return steep
    y, parameters, incidence = y[:, at], take(parameters, at), Formula(list(model.infection.values()))
    faint, fainter = (
        incidence(model.system.bind(y + trace * model.infected[:, None], parameters), len(at)) / trace
        for trace in _TRACES
    )
    steep[at] = np.isfinite(model.system.slope(y, parameters)).all(axis=0) & (fainter > _STEEPER * faint).any(axis=0)
    return steep
