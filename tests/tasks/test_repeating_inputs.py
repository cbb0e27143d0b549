"""R0, basins and verdicts under series and events that repeat, and under those that end."""

import numpy as np
import pytest

import dengue_fast
from dengue_fast import InputError
from support import OPEN_SIR, names

# With one infected state and a constant S, R0 is the mean of beta over gamma + mu = 0.25. The means are 0.15 and 0.5.
SEASONS = {"times": [0, 10], "values": {"cool": [0.1, 0.2], "warm": [0.3, 0.7]}, "dimension": "town", "repeat": 30}


def test_r0_in_each_town():
    result = dengue_fast.equilibria(OPEN_SIR, series={"beta": SEASONS})
    assert result.R0.sel(town=["cool", "warm"]).values == pytest.approx([0.6, 2], rel=1e-6)
    assert not any(name.startswith("@") for name in result.parameter.values)


def test_r0_of_a_series_of_steps():
    steps = {"times": [0, 10], "values": [0.3, 0.6], "repeat": 30, "interpolation": "step"}
    r0 = dengue_fast.analyze(OPEN_SIR, series={"beta": steps}).R0
    assert r0 == pytest.approx(2, rel=1e-6)


def test_verdicts_in_each_town():
    result = dengue_fast.stability(OPEN_SIR, series={"beta": SEASONS}, samples=8)
    assert names(result.disease_verdict) == ["dies_out", "persists"]
    assert names(result.verdict) == ["disease_free", "periodic"]


def test_the_cycle_has_the_period_of_the_series():
    result = dengue_fast.basins(OPEN_SIR, series={"beta": SEASONS}).sel(town="warm")
    assert np.nanmax(result.attractor_period) == pytest.approx(30)


@pytest.mark.parametrize("task", ["equilibria", "basins", "stability"])
def test_a_series_that_ends_leaves_no_final_equations(task):
    with pytest.raises(InputError, match=r"'beta' ends.*repeat"):
        getattr(dengue_fast, task)(OPEN_SIR, series={"beta": {"times": [0, 10], "values": [0.3, 0.6]}})


def test_a_report_says_why_there_is_no_r0():
    report = dengue_fast.analyze(OPEN_SIR, series={"beta": {"times": [0, 10], "values": [0.3, 0.6]}})
    assert np.isnan(report.R0) and any("'beta' ends" in note for note in report.notes)


def test_a_rate_that_events_switch_on_and_off_for_ever():
    """With one infected state, R0 is the mean rate of transmission over the rate of removal."""
    events = """
        [events.closing]
        at = 40
        every = 30
        set = { beta = 0.1 }
        [events.opening]
        at = "40 + closed"
        every = 30
        set = { beta = 0.5 }
        """
    model, closed = OPEN_SIR.replace("[equations]", "closed = 10\n[equations]") + events, np.array([6, 15, 24])
    result = dengue_fast.equilibria(model, parameters={"closed": closed})
    assert result.R0.values == pytest.approx((0.1 * closed + 0.5 * (30 - closed)) / 30 / 0.25, rel=1e-7)
    assert result.R0_initial.values == pytest.approx(2)
