"""Install this checkout into the virtual environment .venv. It needs only Python.

An environment that is there already is used, whether venv, virtualenv, uv or conda made it, and is mended if its
Python is gone. Anything else of that name, such as an environment with too old a Python, is left alone, and
.venv-dengue-fast serves instead.
"""

import functools
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_OLDEST_PYTHON = (3, 11)
_FOLDERS = (".venv", ".venv-dengue-fast")


def _python_in(folder: Path) -> Path:
    """Return the path of an environment's Python."""
    return folder / "Scripts" / "python.exe" if os.name == "nt" else folder / "bin" / "python"


def _runs(folder: Path, *arguments: str) -> bool:
    """Whether the environment's Python succeeds with these arguments."""
    try:
        return subprocess.run([_python_in(folder), *arguments], capture_output=True).returncode == 0
    except OSError:
        return False


def _is_usable(folder: Path) -> bool:
    """Whether the folder's Python starts, is new enough, and installs packages into that folder."""
    check = f"import os, sys; assert sys.version_info >= {_OLDEST_PYTHON} and os.path.samefile(sys.prefix, sys.argv[1])"
    return _runs(folder, "-I", "-c", check, str(folder))


def _may_create(folder: Path) -> bool:
    """Whether making an environment here loses nothing: the folder is absent, empty, or a broken environment."""
    if not folder.is_dir():
        return not os.path.lexists(folder)
    return not os.listdir(folder) or ((folder / "pyvenv.cfg").is_file() and not _runs(folder, "-c", ""))


def _create(folder: Path) -> None:
    """Make an environment, or give a broken one this Python. Its packages stay."""
    # Copying onto a link that is left would write through it, and perhaps over another Python.
    for stale in [*_python_in(folder).parent.glob("python*"), *folder.glob("installed-*")]:
        stale.unlink()
    venv.create(folder.resolve(), symlinks=os.name != "nt")


@functools.cache
def _environment() -> Path:
    """Return the folder of a usable environment, and make one if there is none."""
    for name in _FOLDERS:
        folder = ROOT / name
        if _is_usable(folder):
            return folder
        if _may_create(folder):
            if sys.version_info < _OLDEST_PYTHON:
                sys.exit("dengue-fast needs Python 3.11 or later.")
            _create(folder)
            return folder
    sys.exit(f"Neither {' nor '.join(_FOLDERS)} in {ROOT} is an environment with Python 3.11 or later. Move one away.")


def _run(*command: object) -> None:
    """Run a command in the checkout, with the environment's programs first on the path, and stop if it fails."""
    path = f"{_python_in(_environment()).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    # Bytecode is made on first use, which is far quicker than making all of it at installation.
    variables = {**os.environ, "PATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    status = subprocess.call([str(word) for word in command], cwd=ROOT, env=variables)
    if status:
        sys.exit(status)


def python(*arguments: object) -> None:
    """Run the environment's Python in the checkout, and stop if it fails."""
    _run(_python_in(_environment()), *arguments)


def _installer(folder: Path) -> list[object]:
    """Return the command that installs packages into the environment. One that uv made has no pip at first."""
    if _runs(folder, "-m", "pip", "--version") or _runs(folder, "-m", "ensurepip"):
        options = ["--quiet", "--disable-pip-version-check", "--prefer-binary", "--no-compile"]
        return [_python_in(folder), "-m", "pip", "install", *options]
    if shutil.which("uv"):
        return ["uv", "pip", "install", "--quiet", "--python", _python_in(folder)]
    sys.exit(f"{folder} has no pip, and its Python cannot add one. Install uv, or on Debian the package python3-venv.")


def prepare(extras: str = "") -> None:
    """Install what is missing. Once that is done, this takes no time until pyproject.toml changes."""
    folder = _environment()
    # A file in the environment notes what was installed, with which extras, and from where.
    wanted = (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    for note in folder.glob("installed-*"):
        installed_extras = set(note.name[len("installed-") :].split(","))
        if note.read_bytes() == wanted and set(extras.split(",")) <= installed_extras | {""}:
            return
    print(f"Installing dengue-fast into {folder}", file=sys.stderr)
    _run(*_installer(folder), "--editable", f".[{extras}]" if extras else ".")
    (folder / f"installed-{extras}").write_bytes(wanted)


if __name__ == "__main__":
    prepare(*sys.argv[1:])
