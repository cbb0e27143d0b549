"""The parts of settling, each alone."""

import numpy as np
import pytest

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.capture import CaptureTest
from dengue_fast._attractors.maps import sided_differences
from dengue_fast._attractors.pilots import pilot_places
from dengue_fast._equilibria.ellipsoids import _solve_lyapunov
from dengue_kernels.ode import trap_table


def logistic_map_holds(r, start):
    def advance(x, _):
        return r * x * (1 - x), (r * (1 - 2 * x))[None]

    test = CaptureTest(advance, np.ones((1, 1)), np.ones((1, 1), bool), False, 1e-12)
    return test(np.array([[start]]), np.zeros(1, int))


def test_a_fixed_point_holds_only_if_it_attracts_and_is_near():
    near = logistic_map_holds(2.5, 0.601)
    assert near.held[0] and near.root.item() == pytest.approx(1 - 1 / 2.5)
    assert not logistic_map_holds(2.5, 0.3).held[0]
    assert not logistic_map_holds(3.2, 1 - 1 / 3.2 + 1e-9).held[0]
    assert not logistic_map_holds(2.999, 1 - 1 / 2.999 + 0.01).held[0]  # It attracts too weakly to vouch for that.


def test_differences_give_each_member_its_own_jacobian_and_stay_above_0():
    def function(x, member):
        assert (x >= 0).all()
        return np.array([x[0] * x[1] * (member + 1), x[0] + 3 * x[1]])

    x = np.array([[2.0, 0.0], [5.0, 7.0]])
    for side in sided_differences(function, x, np.ones(x.shape), True):
        assert np.moveaxis(side, 2, 0) == pytest.approx(np.array([[[5, 2], [1, 3]], [[14, 0], [1, 3]]]))


def test_the_curved_coordinate_follows_volterras_function():
    ratio = np.geomspace(0.3, 5, 20)
    z = trap_table.volterra_coordinate(ratio)
    assert z**2 == pytest.approx(2 * (ratio - 1 - np.log(ratio)), rel=0.08)
    assert trap_table.volterra_ratio(z) == pytest.approx(ratio)


def test_lyapunovs_equation_is_solved_for_a_stiff_matrix_without_a_full_set_of_eigenvectors():
    jacobian = np.array([[-1e-3, 1, 0], [0, -1e-3, 0], [1, 1, -1e3]])
    (form,) = _solve_lyapunov(jacobian[None], np.eye(3), np.array([[1e-3, 1e-3, 1e3]]))
    decay = -(jacobian.T @ form + form @ jacobian)
    assert decay / decay[0, 0] == pytest.approx(np.eye(3), abs=1e-5)


@pytest.mark.parametrize("starts", [1, 2, 6, 64, 1000, 256 * 256])
def test_pilots_are_distinct_starts(starts):
    places = pilot_places(starts)
    assert len(set(places)) == len(places) and places.min() == 0 and places.max() < starts


def test_the_first_pilots_cover_a_grid():
    rows, columns = np.divmod(pilot_places(256 * 256)[:64], 256)
    assert len(set(rows // 32)) == len(set(columns // 32)) == 8


def test_stored_codes_keep_their_meaning():
    assert outcomes.OUTCOMES[:8] == outcomes.VERDICTS[:8]
    assert (outcomes.OUTCOMES.index("failed"), outcomes.VERDICTS.index("multistable")) == (7, 8)
    assert [outcomes.VERDICTS[code] for code in outcomes.VERDICT_OF_OUTCOME] == list(outcomes.OUTCOMES)
