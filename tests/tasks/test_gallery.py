"""Published models as a user would type them. The answers are SymPy's and SciPy's."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from dengue_fast import basins
from support import Independent, names

GALLERY = Path(__file__).parents[2] / "benchmarks" / "gallery"


@pytest.mark.parametrize("row", json.loads((GALLERY / "expected.json").read_text()), ids=lambda row: row["model"])
def test_every_start_is_decided_rightly(row):
    starts = {"start": "region", "samples": row["starts"]} if row["starts"] > 1 else {}
    result = basins(
        GALLERY / f"{row['model']}.toml", preset=row.get("preset"), parameters=row.get("parameters"), **starts
    )
    assert result.outcome_fraction.sel(kind=["undecided", "failed"]).sum() == 0
    if "R0" in row:
        assert result.R0.item() == pytest.approx(row["R0"], rel=1e-4)
    for expected in row["attractors"]:
        if "period" in expected and "state" in expected:
            found = result.isel(attractor=int(np.nanargmin(abs(result.basin_fraction.values - expected["share"]))))
            assert found.attractor_period == pytest.approx(expected["period"], rel=1e-3)
        elif "period" in expected:  # With two like strains, a cycle may come as a pair of mirror images.
            alike = np.isclose(result.attractor_period, expected["period"], rtol=1e-3)
            found = result.isel(attractor=int(alike.argmax())).assign(basin_fraction=result.basin_fraction[alike].sum())
        else:
            found = result.isel(attractor=int(np.nanargmin(abs(result.basin_fraction.values - expected["share"]))))
            assert np.isnan(found.attractor_period)
        assert (names(found.attractor_kind), found.basin_fraction) == (expected["kind"], expected["share"])
        for state, value in expected.get("state", {}).items():
            assert found[f"attractor_{state}"].item() == pytest.approx(value, rel=1e-6)


def test_the_pendulum_rests_or_rotates():
    box = {"theta": stats.uniform(-2.618, 2 * np.pi), "omega": stats.uniform(-10, 20)}
    result = basins(GALLERY / "pendulum.toml", initial=box, samples=2048)
    assert names(result.attractor_kind)[:3] == ["equilibrium", "periodic", ""]
    assert result.basin_fraction[:2].values == pytest.approx([0.152, 0.848], abs=0.01)
    assert result.attractor_theta[0] == pytest.approx(np.pi / 6)


def test_single_labels_are_said_to_be_noise_only_where_they_are(caplog):
    assert basins("therapeutic_vaccine", preset="bistable", start="region", samples=256).sensitive_fraction == 0
    assert "single starts" not in caplog.text
    assert basins("two_vectors", preset="multiyear", start="region", samples=32).sensitive_fraction > 0.1
    assert "The shares hold" in caplog.text


def test_weekly_releases_of_sterile_males_eliminate_above_the_size_that_scipy_finds():
    text = (GALLERY / "bliman2019.toml").read_text()
    peer = Independent(text, Lambda=0)
    peer.scope["exp"] = np.exp

    def survives(size):
        y = np.array(peer.start, float)
        for _ in range(600):
            y = solve_ivp(peer.rhs, (0, 7), y + np.array([0, 0, size]), "LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
        return y[1] > 1

    sizes = [8800, 9300]
    assert [survives(size) for size in sizes] == [True, False]
    text = text.replace("Lambda = 800", "Lambda = 0\nsize = 1")
    text += '[events.release]\nat = 0\nevery = 7\nset = { M_S = "M_S + size" }\n'
    result = basins(text, parameters={"size": sizes})
    ends = result.isel(attractor=result.attractor_id)
    assert names(result.outcome) == ["periodic", "periodic"]
    assert (ends.attractor_F > 1).values.tolist() == [True, False]
    assert ends.attractor_period.values == pytest.approx(7)
