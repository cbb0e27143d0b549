"""The values of series: missing ones, odd ones, their units, and picking among them."""

import numpy as np
import pandas as pd
import pytest

from dengue_fast import InputError
from dengue_fast._tables.series import readings
from series_support import knots, model, taken, values_at

TOWNS = "town,kind,day,T\n" + "".join(
    f"{town},{kind},{day},{10 * at + kind + day}\n" for at, town in enumerate("ba") for kind in (1, 5) for day in (0, 1)
)


def with_middle(value, rest=(26, 27, 27, 26)):
    return "day,T\n" + "".join(f"{day},{cell}\n" for day, cell in enumerate([*rest[:2], value, *rest[2:]]))


@pytest.mark.parametrize(
    "code", ["-99", "-99.9", "-99.99", "-999", "-9.99e2", "-9999", "999.9", "9999.9", "99999", "-99999", "1e20", "NA"]
)
def test_the_usual_codes_are_missing(table, code):
    assert knots(table(with_middle(code), gaps="interpolate"))[1] == [26, 27, 27, 27, 26]
    with pytest.raises(InputError, match="no value at 2"):
        table(with_middle(code))


def test_a_code_among_readings_of_its_size_is_a_reading(table, caplog):
    assert knots(table(with_middle(999.9, (1002, 1001, 998, 1003))))[1][2] == 999.9
    assert knots(table(with_middle(-99, (-80, -120, -60, -70))))[1][2] == -99
    assert not caplog.text


def test_the_key_missing_names_codes_or_says_that_there_are_none(table):
    assert knots(table(with_middle(-1), missing=-1, gaps="interpolate"))[1][2] == 27
    assert knots(table(with_middle(0.1), missing=[-1, 0.1], gaps="interpolate"))[1][2] == 27
    assert knots(table(with_middle(-999), missing=[]))[1][2] == -999
    assert knots(taken({"times": [0, 1, 2], "values": [1, 8, 3], "missing": 8, "gaps": "interpolate"}))[1] == [1, 2, 3]


@pytest.mark.parametrize(("value", "warns"), [(270, True), (2.7, True), (-88, True), (31, False), (22, False)])
def test_a_lone_value_far_outside_the_rest_draws_a_warning(table, caplog, value, warns):
    assert knots(table(with_middle(value)))[1][2] == value
    assert (f"missing = {value}" in caplog.text) == warns


def test_a_gap_matters_only_to_a_run_that_needs_it(table):
    assert values_at(table(with_middle("NA"), sweep={"t_end": 1}), [0.5, 1]).tolist() == [[26.5, 27]]
    with pytest.raises(InputError, match="no value at 2"):
        table(with_middle("NA"), sweep={"times": [0, 1.01]})


@pytest.mark.parametrize("interpolation", ["linear", "step", "cubic"])
def test_a_column_is_interpolated_as_it_would_be_alone(interpolation):
    frame = pd.DataFrame({"a": [np.nan, 1, 4, 5, 9, np.nan], "b": [1, 2, 3, 4, 5, 6]}, np.arange(-1, 5))
    times = np.linspace(0, 3, 13)
    both = taken({"values": frame, "interpolation": interpolation}, t_end=3)
    alone = taken({"values": frame.a.dropna(), "interpolation": interpolation}, t_end=3)
    assert values_at(both, times)[0] == pytest.approx(values_at(alone, times)[0])


def test_kelvin_is_converted_and_both_units_are_named(table, caplog):
    assert knots(table("day,T (K)\n0,293.15\n1,300.15", model(units="°C")))[1] == pytest.approx([20, 27])
    assert "in K" in caplog.text and "°C" in caplog.text


@pytest.mark.parametrize(
    ("heading", "value", "units", "warning"),
    [
        ("T (K)", 27, "degC", "in K, and the model's is in degC"),  # The label is out of date.
        ("T [degF]", 80, "degC", "in degF, and the model's is in degC"),
        ("T (m)", 0.01, "mm", "in m, and the model's is in mm"),
        ("T", 300, "degC", "look like kelvin"),
        ("T (deg C)", 27, "Celsius", None),
        ("T (mean)", 27, "degC", None),
        ("T (K)", 300, "", None),
    ],
)
def test_other_contradictions_draw_a_warning(table, caplog, heading, value, units, warning):
    assert knots(table(f"day,{heading}\n0,{value}\n1,{value}", model(units=units)))[1] == [value, value]
    assert warning in caplog.text if warning else not caplog.text


def test_select_picks_rows(table):
    assert knots(table(TOWNS, select={"town": "a", "kind": 5}))[1] == [15, 16]
    found = table(TOWNS, select={"kind": 1.0}, dimension="town")
    assert dict(zip(found.coordinates["town"].values, knots(found)[1])) == {"b": [1, 2], "a": [11, 12]}
    assert table(TOWNS, select={"kind": [5, 1]}, dimension="town").dims.sizes == {"town": 2, "kind": 2}
    with pytest.raises(InputError, match=r"no town 'c'.*Choose from: a, b"):
        table(TOWNS, select={"town": "c"})
    with pytest.raises(InputError, match=r"'twon'.*Did you mean 'town'"):
        table(TOWNS, select={"twon": "a"})


def test_the_limit_holds_before_stations_are_laid_side_by_side(table, monkeypatch):
    monkeypatch.setattr(readings, "MOST_VALUES", 99)
    text = "time,station,T\n" + "".join(f"{day + at / 10},s{at},25\n" for at in range(10) for day in range(2))
    with pytest.raises(InputError, match=r"200 values.*Keep to 99"):
        table(text, dimension="station", gaps="interpolate")
