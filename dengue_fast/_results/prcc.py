"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

import numpy as np
import xarray as xr
from scipy import stats

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.text import parse_toml
from dengue_fast._model.indexed.targets import is_wrapped
from dengue_fast._model.reading import read_model
from dengue_fast._model.settings import targets_of
from dengue_fast._results.index_dimensions import with_element_inputs
from dengue_fast._results.opening import matches
from dengue_kernels.arrays import Array

_SUCCESS = {"status": "ok", "outcome_cause": "settled"}  # The category of a member that did not fail.
_LEAST_RANK_VARIANCE = 1e-10  # As a share of the squared number of members. Less is the rounding error of a constant.


def prcc(result: xr.Dataset, variable: str | xr.DataArray) -> xr.Dataset:
    """Correlate a variable's ranks with those of each drawn or tabled input, with the others' effects taken out.

    Parameters
    ----------
    result : xarray.Dataset
        The result of a sweep with draws or a table.
    variable : str or xarray.DataArray
        A variable's name, or an array made from the result. Its other dimensions, such as `time`, are kept.

    Returns
    -------
    xarray.Dataset
        `prcc` and its two-sided `p_value` along `parameter`, and the counts of members `used` and `left_out`. Those
        that failed, or whose value is NaN, are left out.

    Examples
    --------
    >>> from dengue_fast import simulate
    >>> drawn = {"C_HV": {"uniform": [0.05, 0.1]}, "theta": {"uniform": [0, 1]}}
    >>> result = simulate("therapeutic_vaccine", parameters=drawn, samples=64, t_end=30, times="final")
    >>> prcc(result, "I_H").prcc.sel(parameter="C_HV").item() > 0.9
    True
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"prcc(): the result cannot be {shown(result)}. Give a dataset, as from open_result().")
    if isinstance(variable, str) and variable not in result.variables:
        raise InputError(
            f"prcc(): the result has no variable '{variable}'. {suggest(variable, map(str, result.data_vars))}"
        )
    values = result[variable] if isinstance(variable, str) else variable
    if not isinstance(values, xr.DataArray) or "parameter" in values.dims or values.dtype.kind not in "biuf":
        raise InputError(
            "prcc(): the variable must be a name or a DataArray, of numbers that do not lie along 'parameter'. "
            "Select one parameter first, with .sel(parameter=...)."
        )
    along: list[str] = [dim for dim in ("draw", "sample") if dim in values.dims]
    result = with_element_inputs(result)
    inputs = [name for name in independent_inputs(result) if result[name].dims and set(result[name].dims) <= set(along)]
    if not inputs:
        raise InputError(f"prcc(): {values.name} does not lie along drawn inputs. Use a sweep with draws or a table.")
    along = [dim for dim in along if any(dim in result[name].dims for name in inputs)]
    values = _without_failed_members(values, result).reset_coords(drop=True)
    if values.chunks is not None:  # Each correlation needs all members at once.
        values = values.chunk(dict.fromkeys(values.dims, "auto") | dict.fromkeys(along, -1))

    ranks = _InputRanks([result[name].reset_coords(drop=True) for name in inputs], along)
    outputs = xr.apply_ufunc(
        ranks.correlate,
        values,
        input_core_dims=[along],
        output_core_dims=[["parameter"], ["parameter"], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float, int],
        dask_gufunc_kwargs={"output_sizes": {"parameter": len(inputs)}},
        keep_attrs=False,
    )
    found = xr.Dataset(dict(zip(("prcc", "p_value", "used"), outputs)), {"parameter": inputs}).compute()
    for name in ("time", "date"):  # With their units, for a figure over time.
        if "time" in found.indexes and "time" in result.indexes and name in result.coords:
            found.coords[name] = result[name].reindex(time=found.time).variable.compute()
    found["left_out"] = ranks.members - found.used
    found.prcc.attrs.update(long_name=f"partial rank correlation with {values.name or 'the variable'}", units="1")
    return found


def _without_failed_members(values: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """Set the values of members that failed to NaN. R0 and the like do not come from the integration, and stay."""
    if str(values.name).startswith("R0"):
        return values
    for name, category in _SUCCESS.items():
        if name in result and set(result[name].dims) <= set(values.dims):
            values = values.where(matches(result[name], category))
    return values


def independent_inputs(result: xr.Dataset) -> list[str]:
    """Return the names of the result's inputs, other than those that expressions make from others."""
    sweep = parse_toml(result.attrs.get("sweep", ""), "the result's sweep")
    derived = set()
    if "model" in result.attrs:
        model = read_model(result.attrs["model"], "the result's model").with_preset(sweep.get("preset"))
        derived = set(model.derived)
        for section, prefix in (("parameters", ""), ("initial", "initial_")):
            entries = sweep.get(section, {})
            for target in targets_of(model, entries, model.quantities, "the result's sweep"):
                names = {prefix + element for element in target.elements}
                is_expression = isinstance(entries[target.key], str) or is_wrapped(entries[target.key])
                derived = derived | names if is_expression else derived - names
    named = [str(name) for name, array in result.coords.items() if array.dtype.kind == "f" and name not in result.dims]
    return [name for name in named if name not in derived]


class _InputRanks:
    """The ranks of the inputs, over the members along some dimensions."""

    def __init__(self, inputs: list[xr.DataArray], along: list[str]) -> None:
        # Its shape is (inputs, members).
        self._design = np.array([array.transpose(*along).to_numpy().ravel() for array in xr.broadcast(*inputs)])
        self._ranks = stats.rankdata(self._design, axis=1)
        self.members = self._design.shape[1]
        # Where draws are crossed with samples, an input has only as many independent values as were drawn for it.
        dims = [set(array.dims) for array in inputs]
        self._most_freedom = np.array([array.size - dims.count(set(array.dims)) - 1 for array in inputs])

    def correlate(self, values: Array) -> tuple[Array, Array, int]:
        """Return each input's coefficient and p-value, and the number of members whose value is not NaN."""
        kept = ~np.isnan(values.ravel())
        count = int(kept.sum())
        coefficients = np.full(len(self._design), np.nan)
        freedom = count - len(coefficients) - 1
        if freedom > 0:
            ranks = self._ranks if kept.all() else stats.rankdata(self._design[:, kept], axis=1)
            covariance = np.cov(ranks, stats.rankdata(values.ravel()[kept]))
            for index in range(len(coefficients)):
                coefficients[index] = _partial_correlation(covariance, index, _LEAST_RANK_VARIANCE * count**2)
        own_freedom = np.minimum(self._most_freedom, freedom)
        with np.errstate(all="ignore"):
            t_statistic = abs(coefficients) * np.sqrt(own_freedom / (1 - coefficients**2))
            return coefficients, 2 * stats.t.sf(t_statistic, own_freedom), count


def _partial_correlation(covariance: Array, index: int, least_variance: float) -> float:
    """Correlate one variable with the last, after regression of both on all others. Give NaN if one is then flat."""
    pair = [index, -1]
    others = np.delete(np.arange(len(covariance) - 1), index)
    across = covariance[others][:, pair]
    residual = covariance[pair][:, pair] - across.T @ np.linalg.pinv(covariance[others][:, others]) @ across
    if not residual.diagonal().min() > least_variance:
        return np.nan
    return float(np.clip(residual[0, 1] / np.sqrt(residual[0, 0] * residual[1, 1]), -1, 1))
