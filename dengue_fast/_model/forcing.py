"""A model whose series have their data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import ModelSpec, Quantity
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, ZERO, Node, names_in, substitute, symbol
from dengue_kernels.symbolic.series import TERMS, Series

ROUNDING = 1e-12  # Times that differ by this share of their size are the same.


class Data(NamedTuple):
    keys: SeriesKeys
    times: Array  # (rows,), rising, in the model's time.
    values: Array  # (*further dimensions, rows), all finite.


def column_name(series: str) -> str:
    """The hidden parameter that picks each member's column of a series with further dimensions."""
    return f"@column {series}"


def interpolant(data: Data) -> Series:
    keys, times, values = data.keys, data.times, data.values.reshape(-1, len(data.times))
    rows = slice(None)
    if keys.repeat:
        reaches_round = times[-1] - times[0] >= keys.repeat * (1 - ROUNDING)
        if reaches_round and len(times) > 2 and np.array_equal(values[:, 0], values[:, -1]):
            times, values, reaches_round = times[:-1], values[:, :-1], False
        if not reaches_round:  # With the neighbours on both sides, the slopes at the two ends agree.
            times = np.concatenate([times[-1:] - keys.repeat, times, times[:2] + keys.repeat])
            values, rows = np.hstack([values[:, -1:], values, values[:, :2]]), slice(1, -1)
    elif keys.interpolation == "step":  # The last value needs a piece to hold at its own time.
        times, values = np.append(times, 2 * times[-1] - times[-2]), np.hstack([values, values[:, -1:]])
    coefficients = np.zeros((len(values), len(times) - 1, TERMS))
    coefficients[..., 0] = values[:, :-1]
    if keys.interpolation == "linear":
        coefficients[..., 1] = np.diff(values) / np.diff(times)
    elif keys.interpolation == "cubic":
        from scipy.interpolate import PchipInterpolator

        with np.errstate(all="ignore"):
            coefficients = PchipInterpolator(times, values, axis=1).c[::-1].T
    return Series(np.array(times[rows]), np.ascontiguousarray(coefficients[:, rows]), bool(keys.repeat))


def with_series(model: ModelSpec, given: Mapping[str, Data], origin: str) -> ModelSpec:
    """Each of `given` takes the place of a series or a parameter, and becomes a definition.

    So do the parameters that follow such a one. Initial values and the region take the values at time 0.
    """
    if not given:
        return model
    columns = {column_name(name): data.values[..., 0].size for name, data in given.items() if data.values.ndim > 1}
    timed = {
        name: interpolant(data).node(symbol(column_name(name)) if data.values[..., 0].size > 1 else ZERO)
        for name, data in given.items()
    }
    for name, rule in model.derived.items():
        if name not in timed and not timed.keys().isdisjoint(names_in([rule])):
            (timed[name],) = substitute([rule], timed)
    _check_free(model, timed, origin)
    at_start = dict(zip(timed, substitute(list(timed.values()), {TIME.name: ZERO})))
    model = model.map_expressions(lambda nodes: substitute(nodes, timed), lambda nodes: substitute(nodes, at_start))
    return model.replaced(
        quantities={name: about for name, about in model.quantities.items() if name not in timed}
        | {name: Quantity(low=0, high=count - 1) for name, count in columns.items()},
        parameters={name: value for name, value in model.parameters.items() if name not in timed}
        | dict.fromkeys(columns, 0.0),
        derived={name: rule for name, rule in model.derived.items() if name not in timed},
        series={},
        about_series={name: _about(model, name, data.keys) for name, data in given.items()},
        definitions={**model.definitions, **timed},
    )


def _about(model: ModelSpec, name: str, keys: SeriesKeys) -> Quantity:
    own = model.series.get(name) or model.quantities[name]
    return Quantity(keys.units or own.units, keys.description or own.description)


def _check_free(model: ModelSpec, timed: Mapping[str, Node], origin: str) -> None:
    """A parameter cannot follow data if an event sets it, or if it must be one number."""
    fixed: dict[str, list[Node | None]] = {"period": [model.period]}
    fixed |= {f"states.{state}.wraps": [turn] for state, turn in model.wraps.items()}
    for label, event in model.events.items():
        fixed[f"the times of events.{label}"] = [*event.at, event.every, event.until]
        for name in timed.keys() & dict(event.changes).keys():
            raise InputError(
                f"{origin}: '{name}' cannot follow a series, since events.{label} sets it. "
                "Let the event set a factor that multiplies it."
            )
    for key, nodes in fixed.items():
        for name in timed.keys() & set(names_in(filter(None, nodes))):
            raise InputError(f"{origin}: '{name}' cannot follow a series, since it is in {key}. Give it a number.")
