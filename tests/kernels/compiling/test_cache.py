import ast
import os
import subprocess
import sys

import numpy as np
import pytest

from support import LOGISTIC

SCRIPT = """
import sys, dengue_fast
print(dengue_fast.simulate(sys.argv[1], parameters={"r": eval(sys.argv[2])}, t_end=1, times="final").x.values.tolist())
"""


def start(cache, rates, **environment):
    command = [sys.executable, "-c", SCRIPT, LOGISTIC, str(rates)]
    environment = os.environ | {"DENGUE_FAST_CACHE": str(cache), **environment}
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE), rates


def finish(started):
    process, rates = started
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert ast.literal_eval(out) == pytest.approx(1 / (1 + 9 * np.exp(-np.array(rates))), rel=1e-6)
    return err


def test_racers_compile_once_later_runs_never_and_damage_is_mended(tmp_path):
    racers = [start(tmp_path, 1), start(tmp_path, 2)]
    assert "".join(map(finish, racers)).count("Compiling") == 1
    assert "Compiling" not in finish(start(tmp_path, [3, 4]))
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:2000])
    assert "Compiling" in finish(start(tmp_path, 1))


def test_a_processor_without_vectors_and_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert "DENGUE_FAST_CACHE" in finish(start(tmp_path / "file" / "cache", list(range(20)), **plain))
