"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

import numpy as np
import xarray as xr
from scipy import stats

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.text import parse_toml
from dengue_fast._language.parser import normal_name
from dengue_fast._model.reading import read_model
from dengue_fast._results.opening import matches
from dengue_kernels.arrays import Array

_SOUND = {"status": ("ok",), "outcome_cause": ("settled",)}


def prcc(result: xr.Dataset, variable: str | xr.DataArray) -> xr.Dataset:
    """How a variable depends on each drawn or tabled input, with the others' effects taken out.

    Gives `prcc` and its two-sided `p_value` along `parameter`, and counts the members `used` and
    `left_out` (those that failed, or whose value is NaN). Other dimensions, such as `time`, are kept.
    `variable` is a name, or a DataArray made from the result.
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
    along = [dim for dim in ("draw", "sample") if dim in values.dims]
    inputs = [name for name in _independent(result) if result[name].dims and set(result[name].dims) <= set(along)]
    if not inputs:
        raise InputError(f"prcc(): {values.name} does not lie along drawn inputs. Use a sweep with draws or a table.")
    along = [dim for dim in along if any(dim in result[name].dims for name in inputs)]
    for name, sound in _SOUND.items():
        # R0 and the like do not come from the integration, and stand even where it failed.
        if name in result and set(result[name].dims) <= set(values.dims) and not str(values.name).startswith("R0"):
            values = values.where(matches(result[name], *sound))

    arrays = xr.broadcast(*(result[name].reset_coords(drop=True) for name in inputs))
    design = np.array([array.transpose(*along).to_numpy().ravel() for array in arrays])
    values = values.reset_coords(drop=True)
    outputs = xr.apply_ufunc(
        _Ranks(design, [set(result[name].dims) for name in inputs], [result[name].size for name in inputs]).correlate,
        values
        if values.chunks is None
        else values.chunk(dict.fromkeys(values.dims, "auto") | dict.fromkeys(along, -1)),
        input_core_dims=[along],
        output_core_dims=[["parameter"], ["parameter"], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float, int],
        dask_gufunc_kwargs={"output_sizes": {"parameter": len(inputs)}},
        keep_attrs=False,
    )
    found = xr.Dataset(dict(zip(("prcc", "p_value", "used"), outputs)), {"parameter": inputs}).compute()
    found["left_out"] = design.shape[1] - found.used
    found.prcc.attrs.update(long_name=f"partial rank correlation with {values.name or 'the variable'}", units="1")
    return found


def _independent(result: xr.Dataset) -> list[str]:
    """The stored inputs, less those that expressions make from others."""
    sweep = parse_toml(result.attrs.get("sweep", ""), "the result's sweep")
    derived = {
        prefix + normal_name(name)
        for section, prefix in (("parameters", ""), ("initial", "initial_"))
        for name, entry in sweep.get(section, {}).items()
        if isinstance(entry, str)
    }
    if "model" in result.attrs:
        model = read_model(result.attrs["model"], "the result's model").with_preset(sweep.get("preset"))
        derived |= model.derived.keys() - set(map(normal_name, sweep.get("parameters", {})))
    named = [str(name) for name, array in result.coords.items() if array.dtype.kind == "f" and name not in result.dims]
    return [name for name in named if name not in derived]


class _Ranks:
    def __init__(self, design: Array, dims: list[set], sizes: list[int]) -> None:
        self._design, self._all = design, stats.rankdata(design, axis=1)
        # Where draws are crossed with samples, an input has only as many independent values as were drawn for it.
        self._most_freedom = np.array(sizes) - [dims.count(own) for own in dims] - 1

    def correlate(self, values: Array) -> tuple[Array, Array, int]:
        """Correlate what is left of each input's ranks, and of the values', after regression on the other inputs."""
        kept = ~np.isnan(values.ravel())
        count, found = int(kept.sum()), np.full(len(self._design), np.nan)
        freedom = count - len(found) - 1
        if freedom > 0:
            inputs = self._all if kept.all() else stats.rankdata(self._design[:, kept], axis=1)
            covariance = np.cov(inputs, stats.rankdata(values.ravel()[kept]))
            for index in range(len(found)):
                pair, others = [index, -1], np.delete(np.arange(len(found)), index)
                across = covariance[others][:, pair]
                left = covariance[pair][:, pair] - across.T @ np.linalg.pinv(covariance[others][:, others]) @ across
                if left.diagonal().min() > 1e-10 * count**2:
                    found[index] = np.clip(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]), -1, 1)
        each = np.minimum(self._most_freedom, freedom)
        with np.errstate(all="ignore"):
            return found, 2 * stats.t.sf(abs(found) * np.sqrt(each / (1 - found**2)), each), count
