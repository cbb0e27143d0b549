"""DataFrames in, and CSV tables out."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from dengue_fast import InputError, analyze, basins, equilibria, simulate
from dengue_fast._cli import main
from dengue_fast._storage import csv_writing

DECAY = {
    "name": "decay",
    "time_unit": "day",
    "parameters": {"k": {"value": 1, "min": 0}, "c": 0},
    "equations": {"x": "c - k * x"},
    "initial": {"x": 1},
}
ROWS = pd.DataFrame({"k": [0.1 + 0.2, 1.234, 1e-3], "initial_x": [1, 2, 3]}, index=["none", "nets", "care"])
FINAL = {"t_end": 1, "times": "final", "workers": 1}


def export(*arguments):
    return CliRunner().invoke(main, ["export", *map(str, arguments)])


@pytest.mark.parametrize(
    ("frame", "labels"),
    [
        (ROWS, ["none", "nets", "care"]),
        (ROWS.T, ["none", "nets", "care"]),
        (ROWS.rename_axis("scenario").reset_index(), ["none", "nets", "care"]),
        (ROWS.reset_index(drop=True), None),
        (ROWS.set_index("k"), None),
        (ROWS.set_axis([2019, 2021, 2020]), ["2019", "2021", "2020"]),
        (ROWS.set_axis(pd.MultiIndex.from_tuples([("a", "u"), ("a", "v"), ("b", "u")])), ["a u", "a v", "b u"]),
        (ROWS.set_axis(["0.5", "#1", "007"]), ["0.5", "#1", "007"]),
        (ROWS.convert_dtypes(), ["none", "nets", "care"]),
    ],
)
def test_a_frame_gives_a_member_for_each_row(frame, labels):
    result = simulate(DECAY, table=frame, **FINAL)
    assert result.k.values.tolist() == ROWS.k.tolist()
    assert result.x.values == pytest.approx((ROWS.initial_x * np.exp(-ROWS.k)).to_numpy(), rel=1e-6)
    assert (result.scenario.values.tolist() if "scenario" in result.coords else None) == labels


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (ROWS.assign(k=[1, np.nan, 1]), r"row 2, column 2 \(k\): the cell is empty"),
        (ROWS.assign(k=-1), "may not be negative"),
        (ROWS.iloc[:0], "is empty"),
        ({"k": [1, 2]}, "or a pandas DataFrame"),
    ],
)
def test_a_bad_frame_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        simulate(DECAY, table=table, **FINAL)


def test_analyze_takes_a_row():
    for given in ({"table": ROWS.loc[["nets"]]}, {"table": ROWS.loc["nets"]}, {"parameters": ROWS[["k"]].loc["nets"]}):
        assert analyze(DECAY, **given).parameters["k"] == 1.234


@pytest.mark.parametrize(
    "keys", [{"parameters": ROWS[["k"]].assign(c=[1, 2, 3])}, {"parameters": {"k": ROWS.k}, "initial": {"x": ROWS.k}}]
)
def test_crossed_rows_keep_their_result_and_warn(keys, caplog):
    assert simulate(DECAY, **keys, **FINAL).x.shape == (3, 3)
    assert "crossed into 9" in caplog.text and "table=" in caplog.text


def test_scenarios_are_told_how_to_share_draws(caplog):
    keys = {"table": ROWS, "parameters": {"c": {"uniform": [0, 1]}}, **FINAL}
    assert simulate(DECAY, draws=4, **keys).c.dims == ("draw",) and "of its own" not in caplog.text
    assert simulate(DECAY, **keys).c.dims == ("sample",) and "draws = 200" in caplog.text
    with pytest.raises(InputError, match="draws = 200"):
        simulate(DECAY, samples=200, **keys)


def test_a_csv_output_is_tidy_and_equals_an_export(tmp_path, monkeypatch):
    labels = ["=1+1", 'São "P", a;=b', "-10%"]
    keys = {"table": ROWS.set_axis(labels), "parameters": {"c": [0, 1]}, "times": [0, 1], "start_date": "2020-02-28"}
    result = simulate(DECAY, output=tmp_path / "run.csv", workers=1, **keys)
    table = pd.read_csv(tmp_path / "run.csv", converters={"x": float})
    assert len(table) == 12 and table.x.tolist() == result.x.values.ravel().tolist()
    level = table.c / table.k
    assert table.x.to_numpy() == pytest.approx(level + (table.initial_x - level) * np.exp(-table.k * table.time))
    assert set(table.scenario) == {"'=1+1", labels[1], "'-10%"} and set(table.status) == {"ok"}
    assert table.date[:2].tolist() == ["2020-02-28", "2020-02-29"]
    assert [path.name for path in tmp_path.iterdir()] == ["run.csv"]

    simulate(DECAY, output=tmp_path / "run.nc", workers=1, **keys)
    monkeypatch.setattr(csv_writing, "_CELLS_AT_ONCE", 30)
    assert export(tmp_path / "run.nc", "-o", tmp_path / "again.csv").exit_code == 0
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "run.csv").read_bytes()
    for arguments, words in [
        (["run.nc", "-o", "run.csv"], "exists"),
        (["run.nc", "-o", "new.xlsx"], "ends in .csv"),
        (["run.csv", "-o", "new.csv"], "is a table"),
        (["run.nc", "-o", "new.csv", "--variable", "X"], "Did you mean 'x'"),
    ]:
        monkeypatch.chdir(tmp_path)
        outcome = export(*arguments)
        assert outcome.exit_code == 2 and words in outcome.output
    assert len(list(tmp_path.iterdir())) == 3


def test_a_name_that_promises_another_format_gets_a_warning(tmp_path, caplog):
    simulate(DECAY, output=tmp_path / "out.xlsx", **FINAL)
    assert "will be a netCDF file" in caplog.text and (tmp_path / "out.xlsx").read_bytes().startswith(b"\x89HDF")


def test_one_member_without_times_is_one_row(tmp_path):
    simulate(DECAY, output=tmp_path / "out.CSV", **FINAL)
    (row,) = csv.DictReader((tmp_path / "out.CSV").read_text().splitlines())
    assert float(row.pop("x")) == pytest.approx(np.exp(-1)) and row == {"status": "ok"}


def test_indices_make_rows_and_constant_arrays_are_left_out(tmp_path):
    model = {
        "name": "ages",
        "indices": {"age": ["child", "adult"]},
        "parameters": {"k": {"over": ["age"], "value": 1}, "unit": {"over": ["age", "age"], "value": 1}},
        "equations": {"x[a in age]": "-k[a] * unit[a, a] * x[a]"},
        "initial": {"x": 1},
    }
    rates = xr.DataArray([[1, 2], [3, 4]], dims=["town", "age"])
    simulate(model, parameters={"k": rates}, output=tmp_path / "out.csv", **FINAL)
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == ["town", "age", "k", "x", "status"] and table.age.tolist() == ["child", "adult"] * 2
    assert table.x.to_numpy() == pytest.approx(np.exp(-np.arange(1, 5)), rel=1e-6)


def test_the_other_tasks_have_their_own_rows(tmp_path):
    keys = {"preset": "bistable", "workers": 1}
    result = equilibria("therapeutic_vaccine", output=tmp_path / "e.csv", **keys)
    table = pd.read_csv(tmp_path / "e.csv")
    assert table.stable.tolist()[:3] == [True, False, True] and table.equilibrium_kind[0] == "disease_free"
    assert table["R0_sensitivity[C_HV]"][0] == pytest.approx(result.R0_sensitivity.sel(parameter="C_HV").item())
    basins("therapeutic_vaccine", start="disease_free", initial={"I_V": [60, 70]}, output=tmp_path / "b.csv", **keys)
    assert pd.read_csv(tmp_path / "b.csv").outcome.tolist() == ["disease_free", "endemic"]
