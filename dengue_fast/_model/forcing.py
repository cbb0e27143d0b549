"""Interpolate the data of series, and put the interpolants into a model's equations."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._language.indices import IndexedName, bare_name
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import ModelSpec, Quantity
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import TIME, ZERO, Node, names_in, substitute, symbol
from dengue_kernels.symbolic.series import TERMS, Series

SAME_TIME = 1e-12  # Times that differ by this share of their size are the same.


class SeriesData(NamedTuple):
    """A series as a recipe holds it. A value may be NaN only where no run needs it."""

    keys: SeriesKeys
    times: Array  # (rows,), rising, in the model's time.
    values: Array  # (*further dimensions, *indices, rows)
    indexed: IndexedName | None = None  # If the values have an axis for each index of its name.

    @property
    def further_shape(self) -> tuple[int, ...]:
        """The shape of the dimensions along which members differ."""
        return self.values.shape[: -1 - (len(self.indexed.shape) if self.indexed else 0)]


def column_name(series: str) -> str:
    """Return the hidden parameter that picks each member's column of a series with further dimensions."""
    return f"@column {series}"


def interpolant(data: SeriesData) -> Series:
    """Return the piecewise polynomial through the data, of the kind that `interpolation` names."""
    keys, times = data.keys, data.times
    given = data.values.reshape(-1, len(times))
    values = _without_nan(times, given)
    kept = slice(None)
    if keys.repeat:
        fills_round = times[-1] - times[0] >= keys.repeat * (1 - SAME_TIME)
        if fills_round and len(times) > 2 and np.array_equal(values[:, 0], values[:, -1]):
            times, values, fills_round = times[:-1], values[:, :-1], False  # The last row only repeats the first.
        if not fills_round:  # With the neighbours on both sides, the slopes at the two ends agree.
            times = np.concatenate([times[-1:] - keys.repeat, times, times[:2] + keys.repeat])
            values, kept = np.hstack([values[:, -1:], values, values[:, :2]]), slice(1, -1)
    elif keys.interpolation == "step":  # The last value needs a piece to hold at its own time.
        times, values = np.append(times, 2 * times[-1] - times[-2]), np.hstack([values, values[:, -1:]])
    coefficients = _coefficients(times, values, keys.interpolation)
    if keys.interpolation == "cubic" and not keys.repeat:
        # A column that starts late or ends early gets the slopes at its ends that it would have alone.
        for column in np.flatnonzero(np.isnan(given[:, [0, -1]]).any(axis=1) & np.isfinite(given).any(axis=1)):
            first, last = np.flatnonzero(np.isfinite(given[column]))[[0, -1]]
            own = slice(first, last + 1)
            coefficients[column, first:last] = _coefficients(times[own], values[[column], own], "cubic")[0]
    pieces = np.ascontiguousarray(coefficients[:, kept])
    return Series(np.array(times[kept]), np.array(values[:, kept]), pieces, bool(keys.repeat))


def _without_nan(times: Array, values: Array) -> Array:
    """Put stand-ins where values are missing, so that the equations can be examined at any time and column."""
    present = np.isfinite(values)
    if present.all():
        return values
    values, has_data = values.copy(), present.any(axis=1)
    for column in np.flatnonzero(has_data & ~present.all(axis=1)):
        values[column] = np.interp(times, times[present[column]], values[column, present[column]])
    values[~has_data] = values[has_data.argmax()]
    return values


def _coefficients(times: Array, values: Array, interpolation: str) -> Array:
    """Return the polynomial of each piece, with shape (columns, pieces, TERMS)."""
    if interpolation == "cubic":
        from scipy.interpolate import PchipInterpolator

        with np.errstate(all="ignore"):
            return np.array(PchipInterpolator(times, values, axis=1).c[::-1].T)
    coefficients = np.zeros((len(values), len(times) - 1, TERMS))
    coefficients[..., 0] = values[:, :-1]
    if interpolation == "linear":
        coefficients[..., 1] = np.diff(values) / np.diff(times)
    return coefficients


def with_series(model: ModelSpec, given: Mapping[str, SeriesData], origin: str) -> ModelSpec:
    """Return the model in which each of `given` takes the place of a series or a parameter, as a definition.

    The parameters that follow those become definitions too. Initial values and the region take the values at time 0.
    """
    if not given:
        return model
    columns = {column_name(name): math.prod(data.further_shape) for name, data in given.items() if data.further_shape}
    timed: dict[str, Node] = {}
    about: dict[str, Quantity] = {}
    for name in sorted(given, key=lambda name: name != bare_name(name)):  # A series for one element comes last.
        lookups = _lookups(model, name, given[name])
        timed |= lookups
        about |= {element: _about(model, element, given[name].keys) for element in lookups}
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
        about_series=about,
        definitions={**model.definitions, **timed},
    )


def _lookups(model: ModelSpec, name: str, data: SeriesData) -> dict[str, Node]:
    """Return the value at time t of each element of a series. All look up their own column of one table."""
    table = interpolant(data)
    column = symbol(column_name(name)) if math.prod(data.further_shape) > 1 else ZERO
    if data.indexed is None:
        return dict.fromkeys(model.elements(name), table.node(column))
    size, places = data.indexed.size, data.indexed.places
    return {element: table.node(column * size + places[element]) for element in model.elements(name)}


def _about(model: ModelSpec, name: str, keys: SeriesKeys) -> Quantity:
    """Return the units and description that the series gives, or else those of what it replaces."""
    own = model.series.get(name) or model.quantities[name]
    return Quantity(keys.units or own.units, keys.description or own.description)


def _check_free(model: ModelSpec, timed: Mapping[str, Node], origin: str) -> None:
    """Refuse a series in place of a parameter that an event sets, or that must be one number."""
    fixed: dict[str, list[Node | None]] = {"period": [model.period]}
    fixed |= {f"states.{state}.wraps": [turn] for state, turn in model.wraps.items()}
    for label, event in model.events.items():
        fixed[f"the times of events.{label}"] = [*event.at, event.every, event.until]
        if both := sorted(timed.keys() & dict(event.changes).keys()):
            raise InputError(
                f"{origin}: '{both[0]}' cannot follow a series, since events.{label} sets it. "
                "Let the event set a factor that multiplies it."
            )
    for key, nodes in fixed.items():
        if both := sorted(timed.keys() & set(names_in(filter(None, nodes)))):
            raise InputError(f"{origin}: '{both[0]}' cannot follow a series, since it is in {key}. Give it a number.")
