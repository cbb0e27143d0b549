"""The README's commands work beside whatever has the name .venv. No package is installed here."""

import importlib.util
import os
import shutil
import subprocess
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs links and shell scripts")


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """The script, in a checkout of its own. The commands that it would run go to its list `commands`."""
    (tmp_path / "scripts").mkdir()
    (tmp_path / "pyproject.toml").write_text("")
    copy = shutil.copy(Path(__file__).parents[2] / "scripts" / "environment.py", tmp_path / "scripts")
    spec = importlib.util.spec_from_file_location("environment", copy)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.commands = []
    monkeypatch.setattr(module, "_run", lambda *command: module.commands.append(command))
    return module


def with_links(folder):
    venv.create(folder, symlinks=True)


def elsewhere(folder):
    with_links(folder.with_name("elsewhere"))
    folder.symlink_to("elsewhere")


def whose_python_is_gone(folder):
    with_links(folder)
    for program in (folder / "bin").glob("python*"):
        program.unlink()
        program.symlink_to(folder / "gone")


def too_old(folder):
    with_links(folder)
    (folder / "bin" / "python").unlink()
    (folder / "bin" / "python").write_text('#!/bin/sh\ncase "$*" in *version_info*) exit 1;; esac\n')
    (folder / "bin" / "python").chmod(0o755)


@pytest.mark.parametrize(
    ("make", "used"),
    [
        (lambda folder: None, ".venv"),
        (Path.mkdir, ".venv"),
        (venv.create, ".venv"),
        (with_links, ".venv"),
        (elsewhere, ".venv"),
        (whose_python_is_gone, ".venv"),
        (too_old, ".venv-dengue-fast"),
        (lambda folder: folder.write_text("the name of an environment"), ".venv-dengue-fast"),
    ],
)
def test_what_is_there_is_used_or_left_alone(environment, tmp_path, monkeypatch, make, used):
    make(tmp_path / ".venv")
    own_files = list(tmp_path.glob(".venv/bin/activate"))
    monkeypatch.setattr(environment, "_installer", lambda folder: ["install"])
    for extras in ("test,lint", "test", ""):
        environment.prepare(extras)
    environment.python("-c", "import sys; print(sys.prefix)")
    install, command = environment.commands
    assert install == ("install", "--editable", ".[test,lint]")
    assert os.path.samefile(subprocess.check_output(command, text=True).strip(), tmp_path / used)
    assert all(file.exists() for file in own_files)
    assert not (tmp_path / ".venv" / "gone").exists()
