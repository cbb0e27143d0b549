"""A virtual environment in .venv, with this checkout installed. It needs only Python."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_FOLDER = ROOT / ".venv"
_PROGRAMS = _FOLDER / ("Scripts" if os.name == "nt" else "bin")


def python(*arguments: object) -> None:
    """Run the environment's Python in the checkout, and stop if it fails."""
    # Bytecode is made on first use, which is far quicker than making all of it at installation.
    own = {"PATH": f"{_PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}", "PYTHONDONTWRITEBYTECODE": ""}
    if status := subprocess.call([_PROGRAMS / "python", *map(str, arguments)], cwd=ROOT, env=os.environ | own):
        sys.exit(status)


def prepare(extras: str = "") -> None:
    """Install what is missing. Once that is done, this takes no time until pyproject.toml changes."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dengue-fast needs Python 3.11 or later.")
    wanted, stamp = (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT), _FOLDER / f"installed-{extras}"
    if any(each.read_bytes() == wanted for each in _FOLDER.glob(f"installed-*{extras}*" if extras else "installed-*")):
        return
    print(f"Installing dengue-fast into {_FOLDER}", file=sys.stderr)
    venv.create(_FOLDER, with_pip=True)
    options = ["--quiet", "--disable-pip-version-check", "--prefer-binary", "--no-compile"]
    python("-m", "pip", "install", *options, "--editable", f".[{extras}]" if extras else ".")
    stamp.write_bytes(wanted)


if __name__ == "__main__":
    prepare(*sys.argv[1:])
