"""`bifurcations` as an ensemble task."""

import logging

import numpy as np
import pytest
import xarray as xr

import dengue_fast
from dengue_fast import InputError
from diagram_support import GALLERY, diagram, flags, points

VACCINE = {"model": "therapeutic_vaccine", "along": "C_HV", "between": (0.05, 0.15), "preset": "bistable"}
DRAWS = {"parameters": {"delta_H": {"uniform": [0, 2]}, "mu_V": {"uniform": [0.05, 0.07]}}, "samples": 12}


@pytest.fixture(scope="module")
def drawn():
    return diagram(**VACCINE, **DRAWS, cycles=False)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_the_same_bits_for_any_chunks_workers_and_format(drawn, tmp_path, name):
    again = diagram(**VACCINE, **DRAWS, cycles=False, workers=2, chunk_size=5, output=tmp_path / name)
    xr.testing.assert_equal(again, drawn)


def test_cycles_have_the_same_bits_alone_and_among_others():
    keys = {"along": "A", "between": (10, 25), "parameters": {"q": [9.5, 10, 10.5]}, "checks": 6}
    model = dengue_fast.load_model(GALLERY / "ruan2003.toml")
    together = diagram(model, **keys)
    assert together.branch_period.notnull().any(["branch", "step"]).all()
    xr.testing.assert_equal(diagram(model, **keys, chunk_size=1), together)


def test_every_change_of_stability_has_a_bifurcation_and_r0_is_one_where_infection_invades(drawn):
    for sample in range(drawn.sizes["sample"]):
        one = drawn.isel(sample=sample)
        values, stable = one.branch_value.to_numpy(), one.branch_stable.to_numpy()
        changes = (stable[:, 1:] != stable[:, :-1]) & np.isfinite(values[:, 1:])
        listed = np.isin(values, one.bifurcation_value)
        assert (listed[:, 1:] | listed[:, :-1])[changes].all()
    assert drawn.bifurcation_R0.where(drawn.bifurcation_kind == 0).fillna(1).to_numpy() == pytest.approx(1, rel=1e-9)


def test_the_points_do_not_depend_on_the_range_or_on_the_unit_of_the_states():
    usual = points(diagram(**VACCINE, cycles=False))
    wide = diagram(**VACCINE | {"between": (10, 1e-4)}, cycles=False)
    millions = diagram(**VACCINE, parameters={"pi_H": 1e7, "pi_V": 6e7}, cycles=False)
    for other in (points(wide), points(millions)):
        assert [point.kind for point in other] == ["fold", "transcritical"]
        assert [point.value for point in other] == pytest.approx([point.value for point in usual], rel=1e-9)


def test_what_does_not_fit_is_reported(caplog):
    with caplog.at_level(logging.WARNING, "dengue_fast"):
        result = diagram(**VACCINE, cycles=False, max_bifurcations=1, branch_steps=20)
    assert flags(result.diagram_status) == ["overflow"] and "Raise max_branches or max_bifurcations" in caplog.text
    assert result.bifurcation_value.item() in result.branch_value  # Thinning keeps the bifurcations.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"along": "CHV"}, "C_HV"),
        ({"between": (0.1, 0.1)}, "no range"),
        ({"between": (0.1,)}, "Give two"),
        ({"between": (-1, 1)}, "may not be negative"),
        ({"at": [0.2]}, "not between 0.05 and 0.15"),
        ({"parameters": {"C_HV": [1, 2]}}, r"also under \[parameters\]"),
        ({"start": "region"}, "Remove 'start'"),
        ({"model": "two_vectors", "along": "mu_h", "preset": None, "cycles": False}, "depend on time"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        diagram(**VACCINE | keys)
