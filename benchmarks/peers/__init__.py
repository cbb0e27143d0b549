"""Other solvers, each set up as its documentation advises for speed.

A peer is a function from a workload, a setting, and the times to save (or None) to a `Solve`.
"""

from collections.abc import Callable
from typing import TypeAlias

from dengue_kernels.arrays import Array

# From starts (members, n) and varied parameters (members, k) to states (members, n), or (members, times, n).
Solve: TypeAlias = Callable[[Array, Array], Array]
