"""Fold the indices of a result away, so that a figure has one value of each variable for each member."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._model.indexed.labels import label_text
from dengue_fast._results.index_dimensions import index_dimensions

# The extremes of a total are not the totals of its elements' extremes, and times do not add up at all.
_NOT_ADDITIVE = re.compile(r".*_(peak|peak_time|min|max)|R0_.*")


def place_of_label(labels: xr.DataArray, wanted: object) -> int:
    """Return where a label lies along an index. Unlike a point of a grid, it has no nearest one."""
    texts = [label_text(label) for label in labels.to_numpy().tolist()]
    if label_text(wanted) not in texts:
        raise InputError(f"select: {labels.name} cannot be {shown(wanted)}. {suggest(label_text(wanted), texts)}")
    return texts.index(label_text(wanted))


def without_indices(result: xr.Dataset, picked: Mapping[str, int], kept: Collection[str] = ()) -> xr.Dataset:
    """Return the result at the `picked` places along some indices, and summed over the others but those `kept`.

    A variable whose elements do not add up is taken at the first element that it has. Each one's `long_name` says
    what was done to it.
    """
    indices = [dim for dim in index_dimensions(result) if dim not in kept]
    labels = {dim: [label_text(label) for label in result[dim].to_numpy().tolist()] for dim in indices}
    folded = {}
    for name, values in result.data_vars.items():
        variable = values.variable.isel({dim: at for dim, at in picked.items() if dim in values.dims})
        left = [str(dim) for dim in variable.dims if dim in indices]
        if left:
            if _NOT_ADDITIVE.fullmatch(str(name)):
                first = _first_element(variable, left)
                remark = "at " + " and ".join(f"{dim} {labels[dim][at]}" for dim, at in first.items())
                variable = variable.isel(first)
            else:
                remark = "summed over " + " and ".join(left)
                variable = variable.sum(left, skipna=True, min_count=1)
            variable.attrs = values.attrs | {"long_name": f"{values.attrs.get('long_name', name)} {remark}"}
        folded[name] = variable
    return xr.Dataset(folded, result.drop_dims(indices).coords, result.attrs)


def _first_element(variable: xr.Variable, dims: list[str]) -> dict[str, int]:
    """Return the places along these indices of the first element that has a value for any member."""
    exists = variable.notnull().any([dim for dim in variable.dims if dim not in dims]).to_numpy()
    return dict(zip(dims, map(int, np.unravel_index(exists.argmax(), exists.shape))))
