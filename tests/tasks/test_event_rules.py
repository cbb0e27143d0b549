"""The manual's rules for events at knots, at saved times and around the start, and what must not change them."""

import os

import numpy as np
import pytest

import dengue_fast
from support import names

ROUNDS = int(os.environ.get("PROPERTY_ROUNDS", "2"))
SOLVERS = [{}, {"method": "stiff"}, {"dt": 0.3}]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=str)


def simulate(model, **keys):
    result = dengue_fast.simulate(model, workers=1, progress=False, **keys)
    assert set(np.ravel(names(result.status))) == {"ok"}
    return result


COUNTED = """
name = "counted"
parameters = { level = 30, T = 0 }
equations = { above = "0", reached = "0", below = "0" }
events.above = { when = "T > level", set = { above = "above + 1" } }
events.reached = { when = "T >= level", set = { reached = "reached + 1" } }
events.below = { when = "1.8 * T + 32 < 1.8 * level + 32", set = { below = "below + 1" } }
"""


def times_turned_true(holds_at_knots, holds_between):
    """How often a condition has turned true by each knot, given whether it holds at each and after each."""
    holds = np.column_stack([holds_at_knots, np.append(holds_between, False)]).ravel()
    return np.cumsum(holds & ~np.append(False, holds[:-1]))[::2]


@each_solver
@pytest.mark.parametrize("interpolation", ["step", "linear", "cubic"])
def test_data_that_touch_a_level_do_not_pass_it_in_any_unit_of_time(interpolation, solver):
    """Whole-degree readings that move by one degree at most meet each level at knots only."""
    for seed in range(ROUNDS):
        draw = np.random.default_rng(seed)
        base, unit = draw.choice([0, 30, 303]), draw.choice([1, 1 / 7, 1 / 365.25, 24, 0.1])
        values = base + np.cumsum(draw.integers(-1, 2, 40)).astype(float)
        knots, levels = np.cumsum([0, *draw.integers(1, 4, 39)]) * unit, np.unique(values)
        series = {"T": {"times": knots, "values": values, "interpolation": interpolation}}
        steps = {"dt": solver["dt"] * unit} if "dt" in solver else solver
        result = simulate(COUNTED, series=series, parameters={"level": levels}, times=knots, **steps)
        between = values[:-1] if interpolation == "step" else (values[:-1] + values[1:]) / 2
        for level in levels:
            for name, holds in (("above", np.greater), ("reached", np.greater_equal), ("below", np.less)):
                expected = times_turned_true(holds(values, level), holds(between, level))
                assert result[name].sel(level=level).values.tolist() == expected.tolist(), (seed, name, level)


SAME_INSTANT = """
name = "same_instant"
parameters = { day = 5, unit = 1 }
equations = { x = "0", weeks = "0" }
events.first = { when = "t / unit >= day", set = { x = "10 * x + 1" } }
events.second = { at = "day * unit", set = { x = "10 * x + 2" } }
events.fourth = { when = "t / unit > day", set = { x = "10 * x + 4" } }
events.third = { when = "t >= day * unit", set = { x = "10 * x + 3" } }
events.weekly = { when = "mod(t / unit, 7) < 1", set = { weeks = "weeks + 1" } }
"""


@each_solver
@pytest.mark.parametrize("unit", [1, 0.1, 1 / 7, 1 / 365.25, 86400])
def test_times_and_conditions_meet_in_the_files_order_whatever_else_is_saved(unit, solver):
    days = np.array([0, 3, 7, 21, 29])
    steps = {"dt": solver["dt"] * unit} if "dt" in solver else solver
    for saved in (np.arange(30), days, np.array([21])):
        result = simulate(SAME_INSTANT, parameters={"day": days, "unit": unit}, times=saved * unit, **steps)
        expected = np.select([saved < days[:, None], saved == days[:, None]], [0, 123], 1234)
        np.testing.assert_array_equal(result.x, expected)
        np.testing.assert_array_equal(result.weeks[0], saved // 7 + 1)


def test_a_condition_that_turns_true_right_after_the_start():
    model = """name = "first_case"
    parameters.b = 1
    equations = { x = "-b * x", cases = "x" }
    initial.x = 1
    events.caution = { when = "cases > 0", set = { b = "b / 2" } }"""
    result = simulate(model, times=[0, 2], variables=["x", "b"])
    assert result.b.values.tolist() == [1, 0.5]
    assert result.x.values == pytest.approx([1, np.exp(-1)], rel=1e-6)


EARLY = """
name = "early"
infected = ["I"]
parameters.first = {{ value = {first}, min = -inf }}
parameters.reset = {{ value = {reset}, min = -inf }}
parameters.b = 8
parameters.rate = "b"
equations = {{ S = "1 - S - rate * S * I", I = "rate * S * I - I", doses = "0" }}
initial.S = 1
events.halve = {{ at = "first", every = 10, until = 15, set = {{ b = "b / 2", doses = "doses + 1" }} }}
events.reset = {{ at = "reset", set = {{ b = 3 }} }}
"""


def after_events(first, reset, time):
    """The value of b, and the doses since the start."""
    b, doses = 8, 0
    for when, is_reset in sorted([(reset, True), *((each, False) for each in range(first, 16, 10))]):
        if when <= time:
            b, doses = (3, doses) if is_reset else (b / 2, doses + (when >= 0))
    return b, doses


def test_events_before_the_start_set_parameters_alone_whether_swept_or_typed(caplog):
    firsts, resets, times = [-35, -20, -1, 0, 5], [-50, -20, -3, 0, 12], [0, 20]
    keys = {"times": times, "variables": ["rate", "doses", "R0"]}
    swept = simulate(EARLY.format(first=5, reset=12), parameters={"first": firsts, "reset": resets}, **keys)
    assert "events.halve, events.reset have times before the start" in caplog.text
    assert "to doses is left out" in caplog.text
    for first in firsts:
        for reset in resets:
            member = swept.sel(first=first, reset=reset)
            expected = [after_events(first, reset, time) for time in times]
            assert list(zip(member.rate.values, member.doses.values)) == expected
            assert member.R0.item() == pytest.approx(expected[-1][0])
            assert member.R0_initial.item() == pytest.approx(after_events(first, reset, -0.5)[0])
    typed = simulate(EARLY.format(first=-35, reset=-20), **keys)
    assert list(zip(typed.rate.values, typed.doses.values)) == [after_events(-35, -20, time) for time in times]


def test_a_later_start_date_keeps_a_control_in_force_and_analyze_says_so(caplog):
    model = """name = "lockdown"
    time_unit = "day"
    start_date = 2020-02-01
    infected = ["I"]
    parameters.b = 0.4
    equations = { S = "-b * S * I", I = "b * S * I - 0.2 * I" }
    initial.S = 1
    events.lockdown = { at = 2020-03-15, set = { b = 0.1 } }"""
    assert pytest.approx(0.1 / 0.2) == dengue_fast.analyze(model, start_date="2020-03-16").R0
    assert "What is done then to b is in force at the start" in caplog.text


def test_minus_1_under_where_is_no_time_at_all(caplog):
    model = """name = "optional"
    parameters = { wanted = 0, b = 1 }
    equations.x = "b"
    events.stop = { at = "where(wanted > 0, 2, -1)", set = { b = 0 } }"""
    assert simulate(model, parameters={"wanted": [0, 1]}, times=[5]).x.values.ravel() == pytest.approx([5, 2])
    assert "before the start" not in caplog.text


def test_many_events_act_in_the_order_of_their_times_and_then_of_the_file():
    """They fill several of the stepper's groups, and their maps x -> x / 2 + k do not commute."""
    times = np.random.default_rng(0).integers(1, 30, 100)
    model = 'name = "many"\nparameters.shift = 0\nequations.x = "0"\n'
    for index, time in enumerate(times):
        moment = f"{time} + shift" if index % 3 else str(time)
        trigger = f'at = "{moment}"' if index % 10 else f'when = "t >= {moment}"'
        model += f'events.e{index} = {{ {trigger}, set = {{ x = "x / 2 + {index}" }} }}\n'
    result = simulate(model, parameters={"shift": [0, 1, 2.5]}, times=np.arange(34))
    for shift in result["shift"].values:
        moments = times + shift * (np.arange(len(times)) % 3 > 0)
        expected = np.zeros(34)
        for index in np.argsort(moments, kind="stable"):
            expected = np.where(np.arange(34) >= moments[index], expected / 2 + index, expected)
        assert result.x.sel(shift=shift).values == pytest.approx(expected, rel=1e-14)
