"""Initial values as the papers list them."""

from collections.abc import Sequence

import xarray as xr

from dengue_fast import load_model


def listed(model: str, *rows: Sequence[float]) -> dict[str, xr.DataArray]:
    """Turn rows of starts, each in the order of the model's states, into `initial` along the dimension `start`."""
    numbers = {"start": list(range(1, len(rows) + 1))}
    columns = zip(load_model(model).states, zip(*rows), strict=True)
    return {state: xr.DataArray(list(column), numbers) for state, column in columns}
