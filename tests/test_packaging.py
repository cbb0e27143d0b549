import os
import subprocess
import sys
import zipfile
from pathlib import Path

import xarray as xr

ROOT = Path(__file__).parents[1]


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")

    def python(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
        return subprocess.run(
            [sys.executable, *arguments], check=True, capture_output=True, text=True, **options
        ).stdout

    for package in ("dengue_fast", "dengue_kernels"):
        assert python("-c", f"import {package}; print({package}.__file__)").startswith(str(tmp_path))
    (tmp_path / "s.toml").write_text(python("-m", "dengue_fast", "example", "outbreak").replace("262_144", "100"))
    python("-m", "dengue_fast", "run", "s.toml", "-o", "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").I_H.count() == 100
