import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_kills_at_random_moments_change_no_bit():
    script = Path(__file__).parents[2] / "scripts" / "check_kills.py"
    done = subprocess.run([sys.executable, script, "--kills=16", "--seed=1"], capture_output=True, text=True)
    assert "16 kills, and no bit changed" in done.stdout, done.stderr
