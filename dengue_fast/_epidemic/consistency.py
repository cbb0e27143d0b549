"""Check [infection] against the equations, away from the disease-free state too."""

import functools

import numpy as np

from dengue_fast._epidemic.population import susceptible_of
from dengue_fast._language.flows import flow_table
from dengue_fast._language.indices import by_bare_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.sampling import affordable, around_model
from dengue_fast._tolerances import SAME_SLOPE_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ZERO, Formula, substitute
from dengue_kernels.symbolic.jacobians import JacobianFormula

_SAMPLES = 96  # The points at which the equations are tried.
_DECADES = 0.3  # The powers of ten by which those stray from the model's own values.
_TRACE = 1e-4  # Of infection, beside the least uninfected state.
_FAINTER = 0.01  # A second trace is this share of the first. What is linear in the infection shrinks as much.


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def doubts(model: ModelSpec) -> list[str]:
    """Return a sentence for each thing in [infection] that does not fit the equations."""
    if not model.infection:
        return []
    check = _InfectionCheck(model)
    found = []
    for name, elements in by_bare_name(model.infection).items():
        # The first doubt about the elements of a name stands for the others.
        first, *others = [doubt for doubt in map(check.doubt_about, elements) if doubt] or [""]
        if first:
            found.append(f"{first} Check {len(others):,} more elements of {name} too." if others else first)
    return found


class _InfectionCheck:
    """Compares terms with equations on samples that have a trace of infection, a fainter trace, and none."""

    def __init__(self, model: ModelSpec) -> None:
        # A term that a parameter of 0 switches off is no part of the model as it stands.
        off = {name: 0.0 for name, value in model.parameters.items() if value == 0}
        count = affordable(_SAMPLES, 3 * len(model.infection) * len(model.states))
        y, parameters, t = around_model(model, count, _DECADES, fixed=off).of_only_point()
        parameters = model.completed({name: value for name, value in parameters.items() if name not in model.derived})
        infected = y[model.infected] / y[model.infected].max(axis=0)
        y[model.infected] = infected * _TRACE * y[~model.infected].min(axis=0, initial=1)
        self._trace, self._fainter, self._none = (
            model.system.bind(y * np.where(model.infected, share, 1)[:, None], parameters, t)
            for share in (1, _FAINTER, 0)
        )
        self._model, self._count = model, len(t)
        self._equations = [rate for rate, is_infected in zip(model.system.rhs, model.infected) if is_infected]
        self._uninfected = sorted(state for state in model.states if state not in model.infection)
        self._susceptible = {model.states[place] for place in susceptible_of(model) if place >= 0}
        self._places = {state: place for place, state in enumerate(model.infection)}
        self._equations_without_infection = substitute(self._equations, dict.fromkeys(model.infection, ZERO))

    @functools.cached_property
    def _values(self) -> Array:
        """Each term without infection, its equation without, and the term with a trace: (3, infected, samples)."""
        terms, equations = Formula(list(self._model.infection.values())), Formula(self._equations)
        pairs = (terms, self._none), (equations, self._none), (terms, self._trace)
        return np.array([formula(values, self._count) for formula, values in pairs])

    @functools.cached_property
    def _slopes(self) -> list[Array]:
        """The derivatives of each term, equation and sum of gains, with a trace and with a fainter one.

        Each has the shape (3, infected, uninfected, samples).
        """
        model, table = self._model, flow_table(self._model.system)
        roots = [*model.infection.values(), *self._equations, *map(table.gains, model.infection)]
        jacobian, shape = (
            JacobianFormula(roots, self._uninfected),
            (3, len(model.infection), len(self._uninfected), self._count),
        )
        return [jacobian(values, self._count).reshape(shape) for values in (self._trace, self._fainter)]

    def doubt_about(self, state: str) -> str | None:
        """Return the first thing that is wrong with an infected state's term, if anything is."""
        model, key, place, names = self._model, f"infection.{state}", self._places[state], self._uninfected
        # A susceptible state may feed it without any infection: those are imported cases.
        (slopes,) = calculus.gradients([self._equations_without_infection[place]], names)
        with_none = zip(slopes, Formula(list(slopes.values()))(self._none, self._count))
        feeders = [names[at] for at, row in with_none if _is_nonzero(row) and names[at] not in self._susceptible]
        if feeders:
            listing = "'infected'" if model.found_infection else "[infection]"
            return f"{state} arises from {feeders[0]}, which is not in {listing}. If it is infected, list it."
        if model.found_infection:
            return None

        new, net, new_with_trace = self._values[:, place]
        if _is_nonzero(new) and not _is_nonzero(net):
            return f"{key} is not 0 without infection. Give only the term for new infections."
        if (new_with_trace < 0).all():
            return f"{key} is negative. Give the rate at which new infections enter {state}."
        with_trace, with_fainter = (slopes[:, place] for slopes in self._slopes)
        by_term, by_equation, by_gains = with_trace  # Derivatives by the uninfected states: (uninfected, samples).
        ratios = (by_equation / by_term)[(abs(by_term) > 0).all(axis=1)]
        if ((np.ptp(ratios, axis=1) < SAME_SLOPE_TOLERANCE) & (abs(ratios[:, 0] - 1) > SAME_SLOPE_TOLERANCE)).any():
            return f"{key} is not the term in equations.{state}. Copy it from there."
        # Only an inflow counts, and not an outflow that dwindles. And only what is linear in the infection.
        excess, fainter_excess = np.minimum(by_equation, by_gains) - by_term, with_fainter[1] - with_fainter[0]
        is_linear = 2 * fainter_excess > _FAINTER * excess
        uncounted = ((by_equation > 0) & (excess > SAME_SLOPE_TOLERANCE * by_equation) & is_linear).any(axis=1)
        if uncounted.any():
            return (
                f"equations.{state} has an inflow that grows with {names[uncounted.argmax()]} and is not in {key}. "
                "If it stands for new infections, add it there."
            )
        return None


def _is_nonzero(values: Array) -> bool:
    """Return whether any value is neither 0 nor NaN."""
    return bool((abs(values) > 0).any())
