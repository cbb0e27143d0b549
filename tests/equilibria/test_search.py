"""The parts of the search for equilibria, each against roots that are known in closed form."""

import numpy as np
import pytest

from dengue_fast._epidemic.face_starts import QUICK_STARTS
from dengue_fast._epidemic.reproduction import GROWS, reproduction
from dengue_fast._equilibria import completeness, informed_starts, jumps, search, sides
from dengue_fast._equilibria.criteria import compound_test, routh_hurwitz
from dengue_kernels.symbolic import filippov
from structure_support import build, named, points

CUBIC = {"x": "-(x - 1) * (x - a) * (x - 3)"}


def epidemic(incidence="b * S * I", vaccination="0", **values):
    equations = {"S": f"0.01 - {incidence} - 0.01 * S - {vaccination}", "I": f"{incidence} - 0.11 * I"}
    return build(equations, infection={"I": incidence}, parameters={"b": 0.5, **values}, initial={"S": 1})


def faces_of(model):
    return {"".join(sorted(named(model, face))) for face in search.at_one_point(points(model))[0].supports}


def from_starts(model, *starts):
    """The faces, the point, and the roots that these starts alone lead to."""
    faces, point = search.at_one_point(points(model))
    return faces, point, faces.roots(point, 0, 8, starts=np.array(starts, float).reshape(len(starts), -1, 1))


def test_faces_of_two_strains_with_and_without_mutation():
    equations = {"S": "1 - S - S * (I + J)", "I": "S * I - I", "J": "S * J - J + m * I", "R": "J - R"}
    assert faces_of(build(equations, ["I", "J"], parameters={"m": 0})) == {"S", "IS", "JRS", "IJRS"}
    assert faces_of(build(equations, ["I", "J"], parameters={"m": 0.1})) == {"S", "JRS", "IJRS"}


def test_growth_that_is_written_as_a_loss_keeps_its_face():
    equations = {"S": "-S * log(0.01 + S) - S * I", "I": "S * I - I"}
    assert faces_of(build(equations, ["I"])) == {"", "S", "IS"}


def test_a_few_starts_find_both_roots_of_mass_action():
    faces, point = search.at_one_point(points(epidemic()))
    assert sides.is_plain(faces.pinned) and not sides.is_plain(epidemic("b * S * I / (1 + I)").system)
    assert faces.roots(point, QUICK_STARTS, 8).states == pytest.approx(np.array([[1, 0.22], [0, 0.78 / 11]]))


def test_the_indices_show_a_missing_root():
    assert completeness._examined(*from_starts(epidemic(), [1, 0])).doubtful.tolist() == [True]
    assert completeness._examined(*from_starts(epidemic(), [1, 0], [0.2, 0.1])).doubtful.tolist() == [False]


def test_bisection_finds_the_root_between_two_stable_ones():
    faces, point, roots = from_starts(build(CUBIC, parameters={"a": 1.7}, initial={"x": 1}), 0.9, 3.1)
    assert roots.states[0] == pytest.approx([1, 3])
    assert informed_starts.by_bisection(faces, point, roots, singly=False).ravel() == pytest.approx([1.7])


def test_restarts_mix_the_roots_of_two_patches():
    model = build(CUBIC | {"y": CUBIC["x"].replace("x", "y")}, parameters={"a": 1.7}, initial={"x": 1, "y": 1})
    faces, point, roots = from_starts(model, [1, 1], [3, 3])
    completeness._restart_from_roots(faces, point, roots)
    assert {(1, 3), (3, 1)} <= set(map(tuple, roots.states.T.round(9).tolist()))


def test_each_side_of_a_kink_has_its_root_and_only_true_ones_are_verified():
    faces, point = search.at_one_point(points(build({"x": "2 - x - min(x, 0.5)"})))
    candidates = np.sort(informed_starts.on_each_side(faces, point).ravel())
    assert candidates == pytest.approx([1, 1.5])
    assert completeness.verified(faces, point, candidates[None], np.zeros(2, int))[0].tolist() == [False, True]


def test_a_sliding_equilibrium_is_the_root_that_settling_sees():
    """On the switch I = c, S' = 0.01 - 0.11 c - 0.01 S. At c = 0.08 the flow rests below the switch instead."""
    swept = points(epidemic("where(I > c, 0.05, b) * S * I", c=0.02), c=[0.02, 0.08])
    found, system = search.equilibria(swept, None), swept.model.system
    endemic = found.states[:, found.states[1] > 0]
    assert endemic == pytest.approx(np.array([[0.78, 0.22], [0.02, 0.78 / 11]]))
    assert jumps.acting_rates(system, endemic, swept.parameters).on_jump.tolist() == [True, False]
    assert filippov.resting(system).slope(endemic, swept.parameters) == pytest.approx(0, abs=1e-15)


def test_a_jump_that_acts_on_its_level_only_through_another_state():
    """Vaccination that sets in at I = c holds S at 0.22, if it is strong enough to."""
    found = search.equilibria(points(epidemic(vaccination="where(I > 0.02, u, 0) * S", u=1), u=[0.1, 0.01]), None)
    expected = np.array([[0.22, 0.22], [0.02, (0.01 - 0.02 * 0.22) / 0.11]])
    assert found.states[:, found.states[1] > 0] == pytest.approx(expected)
    assert found.status.tolist() == [search.COMPLETE] * 2


def test_sliding_in_a_closed_population_and_on_a_switch_that_repels():
    """The gain I (1 - I) b - 0.1 I is negative just below I = 0.5 and positive just above it."""
    new = "where(I > 0.5, 1, 0.15) * S * I"
    model = build({"S": f"0.1 * I - {new}", "I": f"{new} - 0.1 * I"}, infection={"I": new}, initial={"S": 1})
    found = search.equilibria(points(model), None)
    assert found.states[1] == pytest.approx([0, 1 / 3, 0.5, 0.9])
    assert found.stable.tolist() == [False, True, False, True]


def test_a_point_has_the_same_bits_alone_and_among_others():
    swept = points(build(CUBIC, parameters={"a": 1.7}, initial={"x": 1}), a=np.linspace(-2, 8, 9))
    together = search.equilibria(swept, None)
    for place in (0, 5, 8):
        alone = search.equilibria(swept.take(np.array([place])), None)
        assert alone.states.tolist() == together.states[:, together.point == place].tolist()


def test_the_algebraic_criteria_agree_with_the_eigenvalues():
    for matrix in np.random.default_rng(1).normal(size=(40, 3, 3)) - np.eye(3):
        stable = np.linalg.eigvals(matrix).real.max() < 0
        assert routh_hurwitz(matrix)["stable"] == compound_test(matrix)["stable"] == stable
        assert routh_hurwitz(matrix)["coefficients"] == pytest.approx(np.poly(matrix))


def test_a_population_that_grows_very_slowly_has_no_disease_free_state():
    equations = {"S": "6.2e-8 * S - 1e-6 * S * V", "I": "1e-6 * S * V - 0.6 * I", "V": "100 * I - 4.2 * V"}
    known = reproduction(points(build(equations, ["I", "V"], initial={"S": 580000, "V": 1000})))
    assert known.reason.tolist() == [GROWS]
