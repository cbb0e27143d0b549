import os

import numpy as np
import pytest
import xarray as xr

from dengue_fast import InputError, load_model


def test_a_classic_netcdf_matrix_that_is_cut_short_is_refused(tmp_path):
    """The library reads the missing part as zeros."""
    path = tmp_path / "contact.nc"
    xr.DataArray(np.ones((3, 3)), dims=["row", "column"], name="contact").to_netcdf(path, format="NETCDF3_CLASSIC")
    model = {
        "name": "patches",
        "indices": {"patch": 3},
        "parameters": {"contact": {"over": ["patch", "patch"], "file": str(path)}},
        "equations": {"x[p in patch]": "sum(contact[p, :])"},
    }
    assert load_model(model).parameters["contact[3,3]"] == 1
    os.truncate(path, path.stat().st_size - 16)
    with pytest.raises(InputError, match=r"contact\.nc"):
        load_model(model)
