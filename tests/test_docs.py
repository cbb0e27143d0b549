"""Every example in the manual runs, in order, in an empty folder.

`python` and `sh` blocks are run. A `toml` or `csv` block whose first line is a comment with a file's name is saved.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import dengue_fast

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@EACH_PAGE
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "agg")
    scope = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if named := re.match(r"# (\S+\.(toml|csv))\n", code):
            Path(named[1]).write_text(code, "utf-8")
            if "[equations]" in code:
                assert dengue_fast.load_model(named[1]).states
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "sh":
            shell = subprocess.Popen(["bash", "-ec", code], start_new_session=True)
            try:
                assert shell.wait(240) == 0
            finally:
                with contextlib.suppress(ProcessLookupError):  # Whatever it left in the background.
                    os.killpg(shell.pid, signal.SIGKILL)


@EACH_PAGE
def test_links_lead_somewhere(page):
    for target in re.findall(r"""(?:\]\(|src=")(?!https?:|#)([^)#"]+)""", page.read_text("utf-8")):
        assert (page.parent / target).exists()
