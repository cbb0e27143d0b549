import json
import subprocess
import sys

import pytest
import xarray as xr
from click.testing import CliRunner

from dengue_fast._bundled import SWEEPS
from dengue_fast._cli import main
from support import BUILT_IN, SIR


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dengue_fast", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "run" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {"numba", "xarray", "dask", "numpy"}


def test_models_and_examples_are_listed_and_printed():
    assert [line.split()[0] for line in invoke("models").stdout.splitlines()] == sorted(BUILT_IN)
    assert 'name = "treatment"' in invoke("models", "treatment").stdout
    assert invoke("example", "outbreak").stdout == SWEEPS["outbreak"].read_text()
    assert "Did you mean 'outbreak'" in invoke("example", "outbrake").stderr


def test_a_run_reports_and_writes(sweep, tmp_path):
    done = invoke("run", sweep, "-o", tmp_path / "out.nc")
    assert done.exit_code == 0
    assert "100%" in done.stderr
    assert done.stdout.startswith(("150 ", "3 points"))
    assert xr.load_dataset(tmp_path / "out.nc").attrs["format_version"] == 1
    assert invoke("run", sweep, "-o", tmp_path / "out.nc").exit_code == 2
    assert invoke("run", sweep, "-o", sweep, "--overwrite").exit_code == 2
    assert invoke("run", tmp_path / "out.nc", "-o", tmp_path / "out.nc", "--overwrite").exit_code == 0


def test_failed_members_do_not_fail_the_run(tmp_path):
    (sweep := tmp_path / "s.toml").write_text('task = "simulate"\nmodel = "treatment"\n[solver]\ndt = 1')
    done = invoke("run", sweep, "-o", tmp_path / "out.nc")
    assert done.exit_code == 0
    assert "Use dt = 0." in done.stdout


def test_a_dry_run_of_a_billion_members(tmp_path):
    (sweep := tmp_path / "s.toml").write_text(SWEEPS["outbreak"].read_text().replace("262_144", "1e9"))
    done = invoke("run", sweep, "-o", tmp_path / "out.nc", "--dry-run")
    assert "1,000,000,000" in done.stdout
    assert "137GB" in done.stdout  # Eight states and nine draws of eight bytes, and a status of one.
    assert "Time:    about" in done.stdout
    assert list(tmp_path.iterdir()) == [sweep]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('task = "simulat"\nmodel = "treatment"', "Did you mean 'simulate'"),
        ('task = "simulate"\nmodel = "missing.toml"', "neither built in nor a file"),
        ('task = "simulate"\nmodel = "treatment"\nt_end = 3', "It belongs under [solver]"),
        ('task = "simulate"\nmodel = "treatment"\n[solver]\ntend = 3', "Did you mean 't_end'"),
        ('task = "simulate"\nmodel = "treatment"\n[solver]\ndt = nan', "solver.dt cannot be nan"),
        ('task = "simulate"\nmodel = "treatment"\n[solver]\npreset = "a"', "above the first [table]"),
        ('task = "basins"\nmodel = "treatment"\n[output]\ntimes = "final"', "is for the task 'simulate'"),
        ('task = "simulate"\nmodel = "treatment"\n[parameters]\nB = "open(1)"', "unknown function 'open'"),
        ("task = ", "line 1"),
        (SIR, "is a model file"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(tmp_path, text, message):
    (sweep := tmp_path / "s.toml").write_text(text)
    done = invoke("run", sweep, "-o", tmp_path / "out.nc")
    assert done.exit_code == 2
    assert str(sweep) in done.stderr
    assert message in done.stderr
    assert list(tmp_path.iterdir()) == [sweep]


def test_analyze_as_json():
    done = invoke(
        "analyze",
        "therapeutic_vaccine",
        "--preset",
        "endemic",
        "--set",
        "delta_H=1",
        "--set",
        "C_HV=1/10",
        "--threshold",
        "C_HV",
        "--json",
    )
    report = json.loads(done.stdout)
    assert report["R0"] == pytest.approx(0.91397, rel=1e-5)
    assert report["sensitivity"]["C_HV"] == pytest.approx(1)
    assert [(each["kind"], each["stable"]) for each in report["equilibria"]] == [
        ("disease_free", True),
        ("endemic", False),
        ("endemic", True),
    ]
    assert report["threshold"]["fold"] == pytest.approx({"value": 0.0937199, "R0": 0.856576}, rel=1e-5)
    assert "R0_averaged" not in report
    assert invoke("analyze", "treatment", "--set", "B").exit_code == 2


@pytest.mark.parametrize("command", ["run", "plot"])
def test_a_folder_is_no_input(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, [command, ".", "-o", "out.png"]).exit_code == 2
