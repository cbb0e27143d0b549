import itertools

import numpy as np

from dengue_fast._ensemble.dimensions import Dimensions, boxes

SHAPE = (3, 1, 4, 2)
FLAT = np.arange(24).reshape(SHAPE)


def test_boxes_cover_any_range_in_order():
    for start, stop in itertools.combinations(range(25), 2):
        assert [x for box in boxes(SHAPE, start, stop) for x in FLAT[box].flat] == list(range(start, stop))


def test_leaders_fill_a_variable_in_order():
    dims = Dimensions(dict(zip("abcd", SHAPE)))
    for kept in ("", "a", "c", "d", "ad", "cd", "abcd"):
        leaders = FLAT[tuple(slice(None) if dim in kept else 0 for dim in "abcd")].ravel()
        for cut in range(25):
            assert dims.leaders_before(kept, cut) == (leaders < cut).sum()
            assert np.arange(cut, 24)[dims.leaders(kept, cut, 24)].tolist() == leaders[leaders >= cut].tolist()
