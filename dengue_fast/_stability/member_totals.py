"""Which population a parameter point's R0 is for, when the point has many members."""

import numpy as np

from dengue_fast._ensemble.ensemble import Ensemble
from dengue_fast._epidemic.population import cured, resized
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._long_term.counters import counters
from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import draws
from dengue_fast._tolerances import SAME_TOTAL_TOLERANCE
from dengue_kernels.arrays import Array

_COMPARED = 16  # So many members of each point are compared, or all that it has.
_POINTS_TRIED = 8  # At so many points it is tried whether the members' totals matter.
_OTHER_R0 = 1e-6  # They do if they change R0 by this share.


def _starts(ensemble: Ensemble, members: Array) -> Array:
    """Return the starts (compared, n, points) of some members of the same points as these, without the counters."""
    dims, first = ensemble.dims, ensemble.dims.first_of(ensemble.point_dims, members)
    count = dims.count() // dims.count(ensemble.point_dims)
    ranks = np.append([0, count - 1], draws(19, _COMPARED - 2) * count) if count > _COMPARED else np.arange(count)
    ranks, offsets, stride = ranks.astype(np.int64), np.zeros(len(ranks), np.int64), 1
    for dim, size in reversed(dims.sizes.items()):
        if dim not in ensemble.point_dims:
            ranks, place = np.divmod(ranks, size)
            offsets += place * stride
        stride *= size
    starts = counters(ensemble.model).stripped(ensemble.members((offsets[:, None] + first).ravel()).start)
    return starts.reshape(len(starts), len(offsets), len(first)).swapaxes(0, 1)


def _agree(values: Array) -> Array:
    """Return whether the values are all the same along the first axis."""
    return np.asarray((abs(values - values[0]) <= SAME_TOTAL_TOLERANCE * abs(values[0])).all(axis=0))


@np.errstate(all="ignore")
def points_of(ensemble: Ensemble, members: Array) -> tuple[Points, Array]:
    """Return the points of these members, without the counters, and a mask of those whose starts differ in totals.

    A point gets its members' initial values if, infection aside, those are all the same. Otherwise it gets the
    model's, with each closed population at the size that the members share, if they do.
    """
    own = counters(ensemble.model).without(ensemble.points(members))
    starts, model = _starts(ensemble, members), own.model
    alike = cured(model, starts.swapaxes(0, 1)).swapaxes(0, 1) if model.infection else starts
    usable = (starts[0] >= 0).all(axis=0) | (not model.infection)
    same, mixed = _agree(alike).all(axis=0) & usable, np.zeros(len(own), bool)
    initial = own.initial
    if not same.all() and own.totals.count.any():
        sizes = np.array([own.totals.sizes(start) for start in starts])
        shared = _agree(sizes)
        initial = resized(own, np.where(shared, sizes[0], np.nan)).initial
        mixed |= (~shared & (sizes > 0).any(axis=0)).any(axis=0)
    return Points(model, own.parameters, np.where(same, starts[0], initial)), mixed & ~same


@np.errstate(all="ignore")
def totals_matter(ensemble: Ensemble) -> bool:
    """Return whether, at one of a few points, the members have totals that differ and that would give another R0."""
    members = np.unique(np.linspace(0, ensemble.dims.count() - 1, _POINTS_TRIED).astype(np.int64))
    points, mixed = points_of(ensemble, members)
    if not mixed.any():
        return False
    points, starts = points.take(np.flatnonzero(mixed)), _starts(ensemble, members[mixed])
    used = reproduction(points).r0
    for start in starts[[0, 1, -1]]:
        other = reproduction(resized(points, points.totals.sizes(start))).r0
        if (abs(other - used) > _OTHER_R0 * used).any():
            return True
    return False
