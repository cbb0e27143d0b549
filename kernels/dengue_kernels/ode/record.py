"""The rows of a member's record: the column that is copied into a lane, and back when it is done."""

from typing import NamedTuple

(
    T,  # Time reached.
    T_END,
    H,  # The next step.
    STATUS,
    STEPS,
    ESTIMATE,  # The sum of the steps' relative error estimates...
    OPENING,  # ...with those of the first block of steps kept apart.
    PREVIOUS,  # The last accepted step's estimate over the tolerance.
    FORCED,  # Steps accepted only because they could not be smaller.
    LOWEST,  # The lowest value of any state.
    CHANGE,  # The largest relative change in what was saved, against the run before.
    SAVED,  # How many times were saved,
    T_SAVE,  # and the next one.
    MEMBER,  # The record's column, or -1 in an idle lane.
    STATE,  # The first row of the states. Where they turn non-finite, the last finite ones stay.
) = range(15)

# The settling kernel's rows, after Layout.watch.
(
    ESCAPE,  # A state beyond this has left for infinity.
    FIRST_TRAP,
    LAST_TRAP,  # The member's traps are FIRST_TRAP up to, but not, LAST_TRAP.
    TRAP,  # The one that caught it.
    PERIOD,  # Of the forcing, or 0.
    RADIUS,  # How near to the anchor counts as a return; 0 to look for none.
    SIDE,  # The signed distance from the section through the anchor.
    REACH,  # The greatest distance from the anchor so far.
    RETURN_TIME,  # 0 until then.
    ANCHOR,  # The first of three sets of n rows: the anchor, the section's normal and the weights.
) = range(10)

RUNNING = -1
OK, INACCURATE, NEGATIVE, NONFINITE, STEP_LIMIT, CAPTURED, ESCAPED = range(7)

# Rows of each summarised quantity.
PEAK, PEAK_TIME, MINIMUM, INTEGRAL = range(4)


class Layout(NamedTuple):
    """How many rows a model's record has of each kind, and where each kind starts."""

    states: int
    constants: int
    summaries: int
    settles: bool

    @property
    def turn(self) -> int:
        """For each state, how often it changed direction between blocks of steps."""
        return STATE + self.states

    @property
    def summary(self) -> int:
        return self.turn + self.states

    @property
    def watch(self) -> int:
        return self.summary + 4 * self.summaries

    @property
    def constant(self) -> int:
        return self.watch + (ANCHOR + 3 * self.states if self.settles else 0)

    @property
    def rows(self) -> int:
        return self.constant + self.constants
