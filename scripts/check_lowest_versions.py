"""Run the tests with the lowest version of each dependency that pyproject.toml allows. Arguments go to pytest.

It needs uv (pip install uv), and Python 3.11, for which all those versions have wheels.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def install(folder: Path) -> Path:
    """Make an environment with the lowest versions in this folder, and return its Python."""
    python, pins = folder / ("Scripts" if os.name == "nt" else "bin") / "python", folder / "pins.txt"
    uv = ["uv", "--quiet", "pip", "install", "--python", str(python)]
    subprocess.run(["uv", "--quiet", "venv", "--python", "3.11", folder], check=True)
    lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:", "--extra", "zarr"]
    subprocess.run([*uv, *lowest, "--requirements", ROOT / "pyproject.toml"], check=True)
    pins.write_bytes(subprocess.check_output(["uv", "--quiet", "pip", "freeze", "--python", python]))
    print(*pins.read_text().split(), flush=True)
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["test"]
    subprocess.run([*uv, "--constraints", pins, "--editable", ROOT, *tools], check=True)
    return python


def main() -> int:
    """Run the tests in a temporary environment, and return their exit status."""
    if not shutil.which("uv"):
        sys.exit("This needs uv. Run: pip install uv")
    with tempfile.TemporaryDirectory() as folder:
        python = install(Path(folder))
        own = {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        return subprocess.call([python, "-m", "pytest", "--quiet", *sys.argv[1:]], cwd=ROOT, env=os.environ | own)


if __name__ == "__main__":
    sys.exit(main())
