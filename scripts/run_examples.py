"""Set everything up, run bundled sweeps into out/, and draw each result.

python scripts/run_examples.py [NAME ...]
"""

import sys

from environment import ROOT, prepare, python

prepare()
(ROOT / "out").mkdir(exist_ok=True)
for name in sys.argv[1:] or ["outbreak", "basin_map"]:
    python(
        "-m", "dengue_fast", "run", f"dengue_fast/_bundled/sweeps/{name}.toml", "-o", f"out/{name}.nc", "--overwrite"
    )
    python("-m", "dengue_fast", "plot", f"out/{name}.nc", "-o", f"out/{name}.png")
