"""The equations of one parameter point, as a function of the position in the range.

A conserved total would add an eigenvalue of 0 to every equilibrium, and a multiplier of 1 to every cycle. So each total
is made to attract: a term is added that pulls the states towards it, and that vanishes where the total is right. Unlike
the removal of a state, that keeps every face of the orthant and every symmetry.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dengue_fast._bifurcations.span import DEGREE, POSITION, Fit, Span, fit_node, value_node
from dengue_fast._bifurcations.survey import RangeSurvey
from dengue_kernels.arrays import Array
from dengue_kernels.continuation.field import CompiledRates, compiled_rates, linearised
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Formula, Node, replaced, substitute, symbol, total, walk
from dengue_kernels.symbolic.system import System, Values, take

PERIOD = "@period"


@dataclass(frozen=True)
class Equations:
    """The compiled equations, with the pull towards each total. Points that differ only in numbers share them."""

    system: System
    rates: CompiledRates  # Its inputs are the position, the time, and the values of the series.
    series: Formula
    varying: Mapping[str, Node]  # What changes along the range, as expressions of POSITION.

    @functools.cached_property
    def varying_values(self) -> Formula:
        """The formula for the values of `varying`."""
        return Formula(list(self.varying.values()))


@dataclass(frozen=True)
class Family:
    """The model at one point of the other parameters, ready to be evaluated at any position in the range."""

    equations: Equations
    span: Span
    parameters: Values  # Numbers.
    constants: Array  # For the compiled rates.
    sizes: Array  # (n,): the usual size of each state.
    turns: Array  # (n,): the length of a full turn for an angle, and 0 for any other state.
    forced: bool

    @property
    def system(self) -> System:
        return self.equations.system

    def values(self, position: Array | float) -> Values:
        """All parameters at these positions, and the forcing's period as PERIOD."""
        varying = self.equations.varying_values.each({**self.parameters, POSITION.name: position})
        return {**self.parameters, **dict(zip(self.equations.varying, varying))}

    def slopes(self, states: Array, position: float, times: Array) -> tuple[Array, Array]:
        """The rates (count, n) at these states (count, n), and their Jacobians (count, n, n + 1)."""
        field = self.equations.rates.field(self.constants, np.ones(len(self.sizes), bool), np.ones(len(self.sizes)))
        return linearised(field, states, self.inputs(position, times))[:2]

    def inputs(self, position: float, times: Array) -> Array:
        """Return what the compiled rates need besides the states: for each time, the position, it, and the series."""
        inputs = np.empty((len(times), self.equations.rates.inputs))
        inputs[:, 0], inputs[:, 1] = position, times
        if inputs.shape[1] > 2:
            inputs[:, 2:] = self.equations.series({**self.values(position), TIME.name: times}, len(times)).T
        return inputs


@functools.lru_cache(maxsize=32)
def _equations(
    system: System,
    along: str,
    logarithmic: bool,
    rules: tuple[tuple[str, Node], ...],
    powers: tuple[tuple[str, float], ...],
    laws: int,
) -> Equations:
    """Write all that follows the parameter as expressions of the position, add the pulls, and compile the rates.

    `powers` names the totals, weights and hidden parameters that were fitted, each with the power of its `Fit`.
    """
    value = value_node(logarithmic)
    varying = {along: value, **{name: fit_node(name, power, value) for name, power in powers}}
    for name, rule in rules:
        (varying[name],) = substitute([rule], varying)
    rates = list(system.rhs)
    for law in range(laws):
        weights = [varying.get(f"@weight {law} {place}", ZERO) for place in range(len(rates))]
        lack = varying.get(f"@total {law}", ZERO) - total(map(Node.__mul__, weights, system.symbols))
        for place, (weight, state) in enumerate(zip(weights, system.symbols)):
            rates[place] += symbol(f"@pull {law}") * weight * lack * (state if system.nonnegative else ONE)
    series = {node: symbol(f"@series {index}") for index, node in enumerate(n for n in walk(rates) if n.op == "lookup")}
    rates = substitute(replaced(rates, series), varying)
    compiled = compiled_rates(rates, system.symbols, [POSITION, TIME, *series.values()])
    return Equations(system, compiled, Formula(list(series)), varying)


def families(survey: RangeSurvey) -> list[Family | str]:
    """One for each point of the survey; or else the caveat that says why there is none."""
    line, count = survey.line, len(survey.line)
    sampled = {**survey.hidden_parameters, PERIOD: survey.period}
    parameters = {**survey.constant_parameters, **line.span.constants}
    for law, (weights, amounts) in enumerate(zip(survey.weights, survey.totals)):
        sampled[f"@total {law}"] = amounts
        sampled |= {f"@weight {law} {place}": weight for place, weight in enumerate(weights)}
        size = sum(weight[:, 0] ** 2 * amount for weight, amount in zip(weights, survey.population))
        parameters[f"@pull {law}"] = survey.fastest_rate / np.where(size > 0, size, 1.0)
    fits = {name: Fit.of(line.span, values) for name, values in sampled.items()}
    for name, fit in fits.items():
        parameters |= {f"{name} {degree}": fit.coefficients[degree] for degree in range(DEGREE + 1)}

    found: list[Family | str] = ["irregular_inputs"] * count
    alike: dict[tuple[tuple[str, float], ...], list[int]] = {}
    needed = {
        name: np.asarray(fit.coefficients.any(axis=0) | (name in survey.hidden_parameters))
        for name, fit in fits.items()
    }
    fitted = np.asarray(np.isfinite([fit.power for fit in fits.values()]).all(axis=0))
    for point in range(count):
        if not survey.valid[point]:
            found[point] = "invalid"
        elif np.isnan(survey.period[point]).any():
            found[point] = "not_periodic"
        elif fitted[point]:
            powers = tuple((name, float(fit.power[point])) for name, fit in fits.items() if needed[name][point])
            alike.setdefault(powers, []).append(point)

    for powers, points in alike.items():
        laws = sum(any(name.startswith(f"@weight {law} ") for name, _ in powers) for law in range(len(survey.totals)))
        rules = tuple(line.parameter_rules.items())
        equations = _equations(survey.system, line.span.name, line.span.logarithmic, rules, powers, laws)
        constants = equations.rates.constants(take(parameters, np.array(points)), len(points)).T.copy()
        varied = {name: values for name, values in parameters.items() if np.ndim(values)}
        for point, own in zip(points, constants):
            numbers = parameters | {name: values[point] for name, values in varied.items()}
            sizes, turns, forced = survey.sizes[point], survey.turns[point], bool(survey.period[point].any())
            found[point] = Family(equations, line.span, numbers, own, sizes, turns, forced)
    return found
