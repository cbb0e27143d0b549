"""What is known about parameter points before most of their members run."""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.atlas import Atlas
from dengue_fast._attractors.limit_sets import Orbits
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._epidemic.reproduction import Reproduction
from dengue_fast._equilibria.search import Equilibria
from dengue_fast._stability.counting import branches
from dengue_kernels.arrays import Array


@dataclass(frozen=True)
class PointAnalysis:
    """What is known about some neighbouring points. It leaves the counters out."""

    atlas: Atlas
    equilibria: Equilibria
    reproduction: Reproduction | None
    reported: dict[str, Array]  # R0 and its kin, as they go into the result.

    @property
    def portrait(self) -> PhasePortrait:
        return self.atlas.portrait

    def laps(self, orbits: Orbits, point: Array) -> Array:
        """Return for each orbit the number that `OutcomeCounts` calls its laps."""
        forcing = self.portrait.points.period[point]
        laps = np.round(orbits.period / np.where(forcing > 0, forcing, np.inf)).astype(np.int32)
        return laps + branches(orbits, point, self.equilibria)
