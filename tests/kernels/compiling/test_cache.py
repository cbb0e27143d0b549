import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dengue_kernels
from dengue_fast import analyze, simulate
from dengue_kernels.compiling.common_code import helper
from support import LOGISTIC, names

SCRIPT = """
import logging, sys, dengue_fast
logging.getLogger("dengue_fast").setLevel(logging.DEBUG)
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
    logs = list(map(finish, racers))
    assert "".join(logs).count("Building the model's stepper") == 1
    assert max(log.count("Compiling") for log in logs) == 1
    assert "Compiling" not in finish(start(tmp_path, [3, 4]))
    for code in tmp_path.rglob("*.code"):
        code.write_bytes(code.read_bytes()[:2000])
    log = finish(start(tmp_path, 1))
    assert log.count("Building") > 1 and log.count("Compiling") == 1


def test_a_processor_without_vectors_and_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert "DENGUE_FAST_CACHE" in finish(start(tmp_path / "file" / "cache", list(range(20)), **plain))


def stages(count):
    """An epidemic with so many latent stages. Without deaths in them, R0 is 0.5 / 0.11, and S ends at its inverse."""
    passed = ["0.5 * S * I", *(f"0.2 * E{stage}" for stage in range(count))]
    equations = "".join(f'E{stage} = "{passed[stage]} - {passed[stage + 1]}"\n' for stage in range(count))
    infection = "".join(f"{state} = 0\n" for state in [*(f"E{stage}" for stage in range(1, count)), "I"][:count])
    return (
        f'name = "m"\n[equations]\nS = "0.01 - 0.5 * S * I - 0.01 * S"\nI = "{passed[-1]} - 0.11 * I"\n{equations}'
        f'[infection]\n{"E0" if count else "I"} = "0.5 * S * I"\n{infection}[initial]\nS = 0.99\nI = 0.01\n'
    )


def test_models_compiled_in_processes_of_their_own_keep_apart(tmp_path):
    script = """
import sys, dengue_fast
for model in sys.argv[1:]:
    result = dengue_fast.basins(model, initial={"I": [0.01, 0.3]}, workers=1)
    print(result.attractor_S[0].item(), *result.settling_time.values)
"""

    def lines(*counts):
        command, environment = (
            [sys.executable, "-c", script, *map(stages, counts)],
            {"DENGUE_FAST_CACHE": str(tmp_path)},
        )
        done = subprocess.run(command, env=os.environ | environment, text=True, capture_output=True, timeout=200)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    alone = [line for count in range(3) for line in lines(count)]
    assert [float(line.split()[0]) for line in alone] == pytest.approx([0.22] * 3)
    assert lines(0, 1, 2) == alone
    assert lines(2, 1, 0) == alone[::-1]


def test_a_closure_cannot_become_a_kernel():
    with pytest.raises(TypeError, match="top of its module"):
        helper(lambda: None)


def test_an_edit_to_any_source_changes_the_folder(tmp_path):
    shutil.copytree(Path(dengue_kernels.__file__).parent, tmp_path / "dengue_kernels")
    script = """
from pathlib import Path
from dengue_kernels.compiling.cache import _folder
seen, sources = {_folder()}, list(Path("dengue_kernels").rglob("*.py"))
for source in sources:
    source.write_text(source.read_text("utf-8") + "# Edited.\\n", "utf-8")
    _folder.cache_clear()
    seen.add(_folder())
assert len(seen) == len(sources) + 1 > 30
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_large_model_is_compiled_in_pieces():
    model = stages(120)
    assert pytest.approx(0.5 / 0.11) == analyze(model).R0
    result = simulate(model, t_end=100, times="final", summaries=["I"], atol=1e-30)
    assert names(result.status) == "ok"
    assert result.I_integral == pytest.approx(0.01 / 0.11 * (1 - np.exp(-11)), rel=1e-6)  # Nobody is through yet.
