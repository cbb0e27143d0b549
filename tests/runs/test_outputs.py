"""No input is ever overwritten, however its path is spelt, and an output is a local path."""

import os
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

from dengue_fast import InputError, load_model, run, simulate
from dengue_fast._cli import main
from support import GROWTH

SWEEP = 'task = "simulate"\nmodel = "~/model.toml"\ntable = "~/table.csv"\nsolver.t_end = 1\nseries.r.file = "~/{}"\n'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("model.toml").write_text(GROWTH)
    Path("table.csv").write_text("k\n1\n2\n")
    Path("series.csv").write_text("day,r\n0,1\n1,2\n")
    Path("driven.toml").write_text(f'{GROWTH.replace("r = 0", "")}[series]\nr.file = "series.csv"\n')
    xr.Dataset({"r": ("time", [1.0, 2.0])}, {"time": ("time", [0.0, 1.0], {"units": "day"})}).to_netcdf("series.nc")
    for kind in ("csv", "nc"):
        Path(f"{kind}.toml").write_text(SWEEP.format(f"series.{kind}"))


def spellings(name):
    os.symlink(name, "link")
    os.link(name, "hard")
    os.symlink(".", "here")
    return [name, f"~/{name}", os.path.abspath(name), f"folder/../{name}", f"here/{name}", "link", "hard"]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["csv.toml", "model.toml", "table.csv", "series.csv", "series.nc"])
def test_the_command_keeps_each_input(name):
    sweep, outputs = "~/nc.toml" if name == "series.nc" else "~/csv.toml", spellings(name)
    before = contents()
    for output in outputs:
        done = CliRunner().invoke(main, ["run", sweep, f"--output={output}", "--overwrite"])
        assert (done.exit_code, "one of the input files" in done.stderr) == (2, True), done.stderr
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("model.toml", lambda: {"model": "~/model.toml"}),
        ("model.toml", lambda: {"model": load_model("model.toml")}),
        ("series.csv", lambda: {"model": "driven.toml"}),
        ("table.csv", lambda: {"model": GROWTH, "table": Path("~/table.csv")}),
        ("series.nc", lambda: {"model": GROWTH, "series": {"r": "series.nc"}}),
        (
            "series.nc",
            lambda: {"model": GROWTH, "series": {"r": xr.load_dataset("series.nc", decode_timedelta=False).r}},
        ),
        ("table.csv", lambda: {"model": GROWTH, "scheduler_file": "~/table.csv"}),
    ],
)
def test_the_functions_keep_each_input(name, arguments):
    outputs = spellings(name)
    before = contents()
    for output in outputs:
        with pytest.raises(InputError, match="one of the input files"):
            simulate(**arguments(), t_end=1, output=output, overwrite=True)
    assert contents() == before


def test_inputs_within_a_store_and_outputs_within_an_input():
    simulate(GROWTH, t_end=1, output="out.zarr")
    Path("out.zarr/table.csv").write_text("k\n1\n2\n")
    os.symlink("out.zarr/table.csv", "link.csv")
    before = contents()
    for table in ("out.zarr/table.csv", "link.csv"):
        with pytest.raises(InputError, match="holds the input"):
            simulate(GROWTH, table=table, output="out.zarr", overwrite=True)
    with pytest.raises(InputError, match="a part of the input"):
        run("out.zarr", "out.zarr/.zattrs", overwrite=True)
    assert contents() == before


def test_a_figure_never_replaces_its_result():
    simulate(GROWTH, t_end=1, output="result.png")
    before = Path("result.png").read_bytes()
    for output in spellings("result.png"):
        assert "one of the input files" in CliRunner().invoke(main, ["plot", "~/result.png", "-o", output]).stderr
    assert Path("result.png").read_bytes() == before


@pytest.mark.parametrize("url", ["memory://out.zarr", "memory://out.nc", "zip::memory://out.png"])
def test_a_url_is_refused_as_such(url):
    Path("memory:").mkdir()
    for output in (url, Path(url)):
        with pytest.raises(InputError, match="is a URL"):
            simulate(GROWTH, output=output)
    for command in ("run", "plot"):
        done = CliRunner().invoke(main, [command, "csv.toml", "-o", url])
        assert (done.exit_code, "is a URL" in done.stderr) == (2, True)
    assert not os.listdir("memory:")
