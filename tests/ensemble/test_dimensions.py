import numpy as np

from dengue_fast._ensemble.dimensions import Dimensions

SHAPE = (3, 1, 4, 2)
FLAT = np.arange(24).reshape(SHAPE)


def test_leaders_fill_a_variable_in_order():
    dims = Dimensions(dict(zip("abcd", SHAPE)))
    for kept in ("", "a", "c", "d", "ad", "cd", "abcd"):
        leaders = FLAT[tuple(slice(None) if dim in kept else 0 for dim in "abcd")].ravel()
        for cut in range(25):
            assert dims.leaders_before(kept, cut) == (leaders < cut).sum()
            assert np.arange(cut, 24)[dims.leaders(kept, cut, 24)].tolist() == leaders[leaders >= cut].tolist()
