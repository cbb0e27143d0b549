"""Where starts end, by CVODE at a tight tolerance. Models with events, which that peer lacks, are run by SciPy."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers.cvode import Cvode
from benchmarks.peers.model_text import ModelText
from benchmarks.references.numbers import polished
from dengue_kernels.arrays import Array

_RTOL = 1e-9
_SAME = 1e-4  # States that differ by this share of their size are the same.
_DEEPEST = 1e-140  # Without logarithms, infection is followed down to this.
_ABSENT = 1e-9  # A state below this share of the largest start has died out.
_LONGEST_CYCLE = 16  # In periods of the forcing.
_WINDOW, _SAMPLES = 0.05, 200_000  # An unforced cycle is sought in this last share of the run, at so many times.


def attractors(model: ModelText, starts: Array, horizon: float) -> list[dict[str, Any]]:
    """The kind, share, and period or state of each attractor that the starts (members, n) have reached by `horizon`."""
    found: list[dict[str, Any]] = []
    for end in (_forced_ends if "period" in model.file else _unforced_ends)(model, starts, horizon):
        same = [other for other in found if _is_same(end, other)]
        if not same:
            found.append(end | {"share": 0.0})
        (same or found[-1:])[0]["share"] += 1 / len(starts)
    return sorted(found, key=lambda each: -each["share"])


def _is_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Cycles of one period count as one if the model has infected states, so that mirror images are not told apart."""
    if one["kind"] != other["kind"] or not np.isclose(one.get("period", 0), other.get("period", 0), rtol=1e-3):
        return False
    first, second = (list(each.get("state", {}).values()) for each in (one, other))
    return bool(np.allclose(first, second, rtol=10 * _SAME, atol=0))


def _forced_ends(model: ModelText, starts: Array, horizon: float) -> list[dict[str, Any]]:
    period, least = model.values(model.file["period"])[0], _ABSENT * starts.max()
    times = period * (np.ceil(horizon / period) + np.arange(_LONGEST_CYCLE + 1))
    if "events" in model.file:
        paths = np.array([_between_events(model, start, period, round(times[-1] / period)) for start in starts])
    else:
        paths = Cvode(model, logarithms=True).paths(starts, times, _RTOL)
    ends = []
    for path in paths:
        dies_out = model.infected.any() and path[:, model.infected].max() < least
        path = np.where((path < least) & (dies_out | ~model.infected), 0, path)
        (returns,) = np.nonzero((abs(path[1:] - path[0]) <= _SAME * path[0]).all(axis=1))
        end: dict[str, Any] = {"kind": "irregular"}
        if returns.size:
            end = {"kind": "disease_free" if dies_out else "periodic", "period": (returns[0] + 1) * period}
        ends.append(end if model.infected.any() else end | {"state": dict(zip(model.states, path[0]))})
    return ends


def _between_events(model: ModelText, y: Array, period: float, rounds: int) -> Array:
    """The last states just before a round, for a model whose events all come at the start of each period."""
    changes = {name: text for event in model.file["events"].values() for name, text in event["set"].items()}
    after_events, path = model.function([changes.get(state, state) for state in model.states]), []
    for _ in range(rounds):
        y = solve_ivp(model.slopes, (0, period), after_events(0, y), "LSODA", rtol=1e-9, atol=1e-30).y[:, -1]
        path.append(y)
    return np.array(path[-_LONGEST_CYCLE - 1 :])


def _unforced_ends(model: ModelText, starts: Array, horizon: float) -> list[dict[str, Any]]:
    plain, on_logarithms, ends = Cvode(model), Cvode(model, logarithms=True), list[dict[str, Any]]()
    times, units = horizon * np.linspace(1 - _WINDOW, 1, _SAMPLES), np.eye(len(model.states))
    for start in starts:
        path = plain.paths(start[None], times, _RTOL, _DEEPEST)[0]
        if not path[:, model.infected].min(initial=1) > _DEEPEST:  # Only logarithms show that infection never returns.
            deep = on_logarithms.paths(start[None], times, _RTOL)[0]
            path = deep if np.isfinite(deep).all() else path
        assert np.isfinite(path).all(), "CVODE lost this start."
        # A counter, on which no rate depends, may grow for ever.
        matters = np.array([(model.slopes(0, start + 1 + unit) != model.slopes(0, start + 1)).any() for unit in units])
        present = (path.max(axis=0) > _ABSENT * starts.max()) & matters
        if (np.ptp(path, axis=0) <= _SAME * path[-1])[present].all():
            y = polished(model, path[-1], present)
            kind = "endemic" if present[model.infected].any() else "disease_free"
            state = dict(zip(model.states, path[-1] * present if y is None else y))
            ends.append({"kind": kind if model.infected.any() else "equilibrium", "state": state})
        else:
            period = _period(times, path[:, present])
            ends.append({"kind": "periodic", "period": period} if period else {"kind": "irregular"})
    return ends


def _period(times: Array, path: Array) -> float | None:
    """The time of the first return to the same point, where the first state rises through the middle of its range."""
    height = path[:, 0] - (path[:, 0].min() + path[:, 0].max()) / 2
    (before,) = np.nonzero((height[:-1] < 0) & (height[1:] >= 0))
    share = height[before] / (height[before] - height[before + 1])
    points = path[before] + share[:, None] * (path[before + 1] - path[before])
    crossings = times[before] + share * (times[1] - times[0])
    for lag in range(1, len(points) // 2):
        if (abs(points[lag:] - points[:-lag]) <= 10 * _SAME * np.ptp(path, axis=0)).all():
            return float(np.mean(crossings[lag:] - crossings[:-lag]))
    return None
