import json
import subprocess
import sys
from pathlib import Path


def test_the_quick_mode_writes_its_three_files(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
    data = json.loads((tmp_path / "results.json").read_text())
    assert {"a step", "final states", "equilibria", "basins", "peak memory"} <= {row["work"] for row in data["rows"]}
    assert all(row["value"] > 0 for row in data["rows"] if row["work"] != "agreement")
    assert all(row["value"] == 0 for row in data["rows"] if row["work"] == "agreement")
    assert data["machine"]["processor"] in (tmp_path / "results.md").read_text()
    assert (tmp_path / "work_precision.png").stat().st_size
