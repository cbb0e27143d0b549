"""Keep rounding from making a member symmetric for ever.

Where serotypes have the same rates, their amounts may for a while approach each other until no digit is left to tell
them apart. In floating point they then stay equal, even on motion that the true solution would leave again.
"""

import numpy as np

from dengue_fast._attractors.journeys import Journeys, has_ties
from dengue_kernels.scramble import uniform

_PARTING = 1e-13  # States that have become equal are moved apart by up to this share, which no step would notice.


def with_ties_parted(members: Journeys) -> Journeys:
    """Return the members with a trace of difference put back, if they have equal states and did not start with any.

    The true difference is lost. So the trace is drawn from the member's own last digits: then no side is favoured, and
    a run with other steps shows that the start is a sensitive one.
    """
    tied = members.starts_untied & has_ties(members.y)
    if members.system.events or not tied.any():
        return members
    n = len(members.y)
    digits = np.bitwise_xor.reduce(np.vstack([members.y, members.stepper.step, members.time]).view(np.int64), axis=0)
    gain = 1 + _PARTING * uniform(32, (digits % 2**40) * n + np.arange(n)[:, None]) * tied
    coordinates = members.stepper.coordinates.copy()
    coordinates[:n] *= gain
    return members.changed(y=members.y * gain, stepper=members.stepper.changed(coordinates=coordinates))
