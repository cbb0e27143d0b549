"""The categories in results. A name's place is its stored code, so the lists only ever grow at the end."""

import numpy as np

_FIRST_OUTCOMES = (
    "disease_free",
    "endemic",
    "equilibrium",
    "periodic",
    "irregular",
    "unbounded",
    "undecided",
    "failed",
)
OUTCOMES = (*_FIRST_OUTCOMES, "quasiperiodic")
DISEASE_FREE, ENDEMIC, EQUILIBRIUM, PERIODIC, IRREGULAR, UNBOUNDED, UNDECIDED, FAILED, QUASIPERIODIC = range(9)
# In an epidemic model, these outcomes mean that the infection persists. An attractor without any is `disease_free`.
PERSISTING = (ENDEMIC, PERIODIC, IRREGULAR, QUASIPERIODIC)

VERDICTS = (*_FIRST_OUTCOMES, "multistable", "quasiperiodic")
MULTISTABLE = VERDICTS.index("multistable")
VERDICT_OF_OUTCOME = np.array([VERDICTS.index(name) for name in OUTCOMES], np.int8)

STATUSES = ("ok", "inaccurate", "negative", "nonfinite", "step_limit", "event_pileup")
