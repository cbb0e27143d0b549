"""Diagrams of published models, against AUTO-07p. The benchmark compares the two largest over their whole ranges."""

import json

import numpy as np
import pytest

from diagram_support import GALLERY, diagram, points

CASES = json.loads((GALLERY / "bifurcations.json").read_text())
# These ranges stop short of chaos, which takes long to settle, and of isolated branches that AUTO did not follow.
SHORTER = {"aguiar2008": [0, 0.51], "schwartz1983": [0, 0.125]}


def model_of(case):
    return case["model"] if case["model"] == "therapeutic_vaccine" else GALLERY / f"{case['model']}.toml"


@pytest.mark.parametrize("case", [case for case in CASES if len(case["vary"]) == 1], ids=lambda case: case["model"])
def test_points_and_cycles(case):
    ((along, between),) = case["vary"].items()
    between = SHORTER.get(case["model"], between)
    cycles = [cycle for cycle in case["cycles"] if cycle["value"] < between[1]]
    at = [cycle["value"] for cycle in cycles]
    result = diagram(model_of(case), along, between, preset=case.get("preset"), at=at, checks=6)
    assert result.diagram_status == 0

    expected = sorted((each for each in case["points"] if each["value"] < between[1]), key=lambda each: each["kind"])
    found = sorted(points(result), key=lambda point: point.kind)
    assert [point.kind for point in found] == [each["kind"] for each in expected]
    for point, each in zip(found, expected):
        assert point.value == pytest.approx(each["value"], rel=1e-4)
        assert point.criticality == each.get("criticality", point.criticality)
        assert point.period == pytest.approx(each.get("period", np.nan), rel=1e-4, nan_ok=True)

    for cycle in cycles:
        there = (result.branch_value == cycle["value"]) & (result.branch_stable == cycle["stable"])
        names = ("period", f"{cycle['state']}_min", f"{cycle['state']}_max")
        rows = np.column_stack([result[f"branch_{name}"].to_numpy()[there] for name in names])
        assert np.isclose(rows, [cycle["period"], cycle["min"], cycle["max"]], rtol=3e-4, atol=0).all(axis=1).any()


@pytest.mark.parametrize("case", [case for case in CASES if len(case["vary"]) == 2], ids=lambda case: case["model"])
def test_curves_in_two_parameters(case):
    (along, between), (second, _) = case["vary"].items()
    grid = sorted({pair[1] for curve in case["curves"].values() for pair in curve})
    result = diagram(model_of(case), along, between, preset=case.get("preset"), parameters={second: grid}, cycles=False)
    assert not result.diagram_status.any()
    for kind, curve in case["curves"].items():
        for value, other in curve:
            found = [point.value for point in points(result.sel({second: other})) if point.kind == kind]
            assert pytest.approx(value, rel=1e-6) in found
    if "hopf" in case["curves"]:
        sides = [[p.criticality for p in points(result.sel(phi=phi)) if p.kind == "hopf"][-1] for phi in (1.2, 1.5)]
        assert sides == ["supercritical", "subcritical"]
