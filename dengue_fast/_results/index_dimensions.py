"""The dimensions of a result that are indices of its model, such as `serotype` and `age`."""

import itertools

import xarray as xr

from dengue_fast._model.indexed.labels import label_text
from dengue_fast._model.reading import read_model


def index_dimensions(result: xr.Dataset) -> list[str]:
    """Return those that the result, or this slice of it, still has."""
    return [dim for dim in result.attrs.get("index_dimensions", "").split() if dim in result.dims]


def with_element_inputs(result: xr.Dataset) -> xr.Dataset:
    """Return the result with a coordinate such as `beta[2]` for each element of an input that varies between members.

    The inputs with indices are left out, and so are their elements that do not vary or do not exist.
    """
    indices = index_dimensions(result)
    for name, values in list(result.coords.items()):
        own = [str(dim) for dim in values.dims if dim in indices]
        if not own or name in indices:
            continue
        result = result.drop_vars([name])
        if len(own) == values.ndim or str(name).startswith("series_"):
            continue
        spellings = [_spellings(result, dim) for dim in own]
        others = [dim for dim in values.dims if dim not in own]
        varies = (values.variable.max(others) > values.variable.min(others)).to_numpy()
        elements = {}
        for places in itertools.product(*(range(result.sizes[dim]) for dim in own)):
            element = f"{name}[{','.join(spelled[at] for spelled, at in zip(spellings, places))}]"
            if varies[places] and element not in result.variables:
                variable = values.variable.isel(dict(zip(own, places)))
                variable.attrs = variable.attrs | {"long_name": element}
                elements[element] = variable
        result = result.assign_coords(elements)
    return result


def _spellings(result: xr.Dataset, dim: str) -> list[str]:
    """Return what stands for each label along a dimension in the names of elements. A slice may lack some."""
    indices = read_model(result.attrs["model"], "the result's model").notation.indices
    index = indices.get(dim) or indices[dim.rpartition("_")[0]]
    return [index.spellings[index.positions[label_text(label)] - 1] for label in result[dim].to_numpy().tolist()]
