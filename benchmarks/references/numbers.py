"""Trajectories, R0 and equilibria by SciPy, for a model that Python's own parser has read."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

from benchmarks.peers.model_text import ModelText
from dengue_kernels.arrays import Array

_TRACE = 1e-40  # An amount of infection at which every rate is linear in it.
_ROOT_STARTS = 400
_YEARS_TO_SETTLE = 1000


def trajectory(model: ModelText, times: list[float], method: str = "DOP853", rtol: float = 1e-12) -> Array:
    """The states (times, n) from the model's own start."""
    options = {"t_eval": times, "method": method, "rtol": rtol, "atol": 1e-80, "first_step": 1e-6}
    return np.asarray(solve_ivp(model.slopes, (0, times[-1]), model.start, **options).y.T)


def jacobian(model: ModelText, y: Array) -> Array:
    """By central differences, which are extrapolated once."""

    def differences(share: float) -> Array:
        steps = share * np.where(y == 0, 1e-6 * abs(y).max(), abs(y))
        return (
            np.array([model.slopes(0, y + step) - model.slopes(0, y - step) for step in np.diag(steps)]).T / steps / 2
        )

    return np.asarray((4 * differences(5e-3) - differences(1e-2)) / 3)


def polished(model: ModelText, y: Array, present: Array) -> Array | None:
    """The equilibrium near y at which just the states `present` are above 0. It is sought on a log scale."""

    def whole(logarithms: Array) -> Array:
        found = np.zeros(len(y))
        found[present] = np.exp(np.clip(logarithms, -300, 300))
        return found

    def relative_slopes(logarithms: Array) -> Array:
        return np.asarray(model.slopes(0, whole(logarithms))[present] / whole(logarithms)[present])

    if not present.any():
        return None if model.slopes(0, 0 * y).any() else 0 * y
    solution = root(relative_slopes, np.log(y[present]), tol=1e-14)
    found = whole(solution.x)
    is_root = abs(solution.fun).max() < 1e-12 and not model.slopes(0, found)[~present].any()
    return found if is_root and found[present].min() > 1e-12 * found.max() else None


def equilibria(model: ModelText) -> list[Array]:
    """The non-negative ones, from random starts on each face that the states present at a start lead to."""
    random, found, n = np.random.default_rng(0), list[Array](), len(model.states)
    for _ in range(_ROOT_STARTS):
        y = model.start.max() * 10 ** random.uniform(-4, 0, n) * (random.random(n) < random.random())
        for _ in range(n):
            y = np.where((y == 0) & (model.slopes(0, y) > 0), model.start.max() * 10 ** random.uniform(-4, 0, n), y)
        point = polished(model, y, y > 0)
        if point is not None and not any(np.allclose(point, other, rtol=1e-7, atol=0) for other in found):
            found.append(point)
    return sorted(found, key=lambda point: (point[model.infected].sum(), point.sum()))


def reproduction_numbers(model: ModelText, terms: Mapping[str, Any], start: Array) -> tuple[float, float]:
    """R0, and the same from averaged rates, where the model settles from the uninfected `start`.

    `terms` gives the new infections of each infected state.
    """
    infected = np.flatnonzero(model.infected)
    new_infections = model.function([terms[model.states[place]] for place in infected])
    period = model.values(model.file.get("period", 0))[0]

    def matrices(t: float, y: Array) -> Array:
        """F and V."""
        traces = [np.where(model.infected, 0, y) + _TRACE * unit for unit in np.eye(len(y))[infected]]
        f = np.array([new_infections(t, trace) for trace in traces]).T / _TRACE
        return np.array([f, f - np.array([model.slopes(t, trace)[infected] for trace in traces]).T / _TRACE])

    def radius(f: Array, v: Array) -> float:
        return float(abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max())

    if not period:
        steady = radius(*matrices(0, _uninfected_path(model, start, 1e9)(1e9)))
        return steady, steady
    settled = _uninfected_path(model, start, _YEARS_TO_SETTLE * period, 1e-9)(_YEARS_TO_SETTLE * period)
    path = _uninfected_path(model, _uninfected_path(model, settled, 3 * period)(3 * period), period)
    averaged = radius(*np.mean([matrices(t, path(t)) for t in np.arange(2048) * period / 2048], axis=0))

    def log_multiplier(r0: float) -> float:
        def slopes(t: float, columns: Array) -> Array:
            f, v = matrices(t, path(t))
            return np.asarray((f / r0 - v) @ columns.reshape(len(f), -1)).ravel()

        end = solve_ivp(slopes, (0, period), np.eye(len(infected)).ravel(), "DOP853", rtol=1e-10, atol=1e-30).y[:, -1]
        return float(np.log(abs(np.linalg.eigvals(end.reshape(len(infected), -1))).max()))

    return brentq(log_multiplier, 0.7 * averaged, 1.2 * averaged, rtol=1e-11), averaged


def _uninfected_path(model: ModelText, start: Array, end: float, rtol: float = 1e-12) -> Callable[[float], Array]:
    def slopes(t: float, y: Array) -> Array:
        return np.where(model.infected, 0, model.slopes(t, np.where(model.infected, 0, y)))

    options = {"rtol": rtol, "atol": 1e-3 * rtol * (start.max() or 1), "dense_output": True}
    path: Callable[[float], Array] = solve_ivp(slopes, (0, end), start, "LSODA", **options).sol
    return path


def uninfected_start(model: ModelText) -> Array:
    """[disease_free], or else the uninfected initial values, with each `total` of [region] in its first state."""
    if given := model.file.get("disease_free"):
        return model.values(*(given.get(state, 0) for state in model.states))
    y = np.where(model.infected, 0, model.start)
    for group in model.file.get("region", {}).values():
        places = [model.states.index(state) for state in group["states"]]
        if "total" in group:
            y[places] = 0
            y[places[0]] = model.values(group["total"])[0]
    return y
