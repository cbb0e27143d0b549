"""The categories in results. A name's place is its stored code, so the lists only ever grow at the end."""

KINDS = (
    "transcritical",
    "fold",
    "pitchfork",
    "hopf",
    "cycle_fold",
    "period_doubling",
    "torus",
    "cycle_branch",
    "homoclinic",
)
TRANSCRITICAL, FOLD, PITCHFORK, HOPF, CYCLE_FOLD, PERIOD_DOUBLING, TORUS, CYCLE_BRANCH, HOMOCLINIC = range(len(KINDS))

CRITICALITIES = ("none", "supercritical", "subcritical", "forward", "backward")
NO_CRITICALITY, SUPERCRITICAL, SUBCRITICAL, FORWARD, BACKWARD = range(len(CRITICALITIES))

# Why a branch stops. Of a branch's two ends, the one that comes later here is put last.
ENDS = ("bifurcation", "range", "closed", "homoclinic", "unbounded", "boundary", "jump", "step_limit", "lost")
AT_BIFURCATION, AT_RANGE, CLOSED, AT_HOMOCLINIC, UNBOUNDED, AT_BOUNDARY, AT_JUMP, STEP_LIMIT, LOST = range(len(ENDS))

# What a diagram lacks, and what to do about it.
CAVEATS = {
    "invalid": "no diagram, since a parameter or an initial value is not finite, or leaves its range, somewhere "
    "between the two ends. Check the expressions that set them, or narrow 'between'.",
    "not_periodic": "no diagram, since the equations change with time, and neither come to rest nor repeat after the "
    "model's 'period'. Give or correct that key.",
    "irregular_inputs": "no diagram, since a conserved total, the period of the forcing or a value that an event sets "
    "depends on the parameter in a way that is not smooth, or not simple. Narrow 'between'.",
    "disagrees": "settling reached an attractor that is on no stable branch, or left a stable branch. The diagram is "
    "not complete: the task 'basins' lists the attractors.",
    "lost": "a branch was lost, or reached its limit of steps: see branch_end. Whatever lies beyond is missing. A "
    "narrower range may get further.",
    "unlocated": "stability changes along a branch at a point that could not be located, and so is not listed. A "
    "narrower range may find it.",
    "overflow": "there are more branches or bifurcations than places. Raise max_branches or max_bifurcations under "
    "[output].",
    "not_isolated": "some equilibria or cycles form lines, or may have been missed. Only isolated ones are followed.",
    "jumps": "the equations jump where a state crosses a level, or an event has a condition. Cycles that meet a jump, "
    "and equilibria that rest on one, are left out, and so is what happens where a branch meets one.",
    "kink": "stability changes where a branch crosses a kink in the equations. That is none of the listed kinds of "
    "bifurcation, and cycles that are born there are found only if they attract.",
    "cascade": "the cascade of period doublings goes on. Its last listed doubling is not followed: raise 'doublings' "
    "under [continuation] to see more.",
    "undecided": "some starts of the check did not settle, so an attractor may be missing. Raise t_end or max_steps "
    "under [solver].",
}
STATUSES = ("complete", *CAVEATS)  # A diagram's status is the first of its caveats.
