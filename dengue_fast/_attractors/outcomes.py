"""The categories in results. A name's place is its stored code, so the lists only ever grow at the end."""

OUTCOMES = ("disease_free", "endemic", "equilibrium", "periodic", "irregular", "unbounded", "undecided", "failed")
DISEASE_FREE, ENDEMIC, EQUILIBRIUM, PERIODIC, IRREGULAR, UNBOUNDED, UNDECIDED, FAILED = range(len(OUTCOMES))

VERDICTS = (*OUTCOMES, "multistable")
MULTISTABLE = VERDICTS.index("multistable")

STATUSES = ("ok", "inaccurate", "negative", "nonfinite", "step_limit", "event_pileup")
