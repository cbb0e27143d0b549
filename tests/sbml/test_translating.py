import json
import math
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dengue_fast import InputError, analyze, load_model, simulate
from dengue_fast._loading.loading import find_model
from dengue_fast._structure.points import Points
from dengue_kernels.symbolic.graph import TIME, Formula
from sbml_writer import SEIR, equations, event, parameter, reaction, rule, sbml, species, tag
from sbml_writer import math as mathml
from support import cli


def at(text, t=0.0):
    """What each name holds at time t, by SciPy, which spares a compile."""
    model = find_model(text)
    y = model.start(model.parameters, 1)[:, 0]
    if t:
        rates = lambda t, y: model.system.slope(y[:, None], model.parameters, t)[:, 0]  # noqa: E731
        y = solve_ivp(rates, (0, t), y, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    values = {**model.parameters, **dict(zip(model.states, y)), TIME.name: t}
    return dict(zip(model.names, map(float, Formula(list(model.names.values())).each(values))))


def test_the_file_reads_as_a_person_would_write_it():
    file = tomllib.loads(load_model(sbml(*SEIR)).text)
    assert file["infected"] == ["E", "I"]
    assert file["parameters"] == {"beta": 0.6, "sigma": 0.25, "N": 1000, "gamma": 0.2}
    assert file["definitions"]["infection"] == "beta * S * I / N"
    assert file["equations"] == {"S": "-infection", "E": "infection - onset", "I": "onset - recovery", "R": "recovery"}


def test_import_prints_a_model_with_the_same_r0(tmp_path):
    (source := tmp_path / "seir.xml").write_text(sbml(*SEIR))
    imported = cli("import", source, check=True)
    assert "proposal" in imported.stderr
    assert imported.stdout == load_model(source).text
    assert 'infected = ["E", "I", "R"]' in cli("import", source, "--infected", "E,I, R").stdout
    report = analyze(source)
    assert pytest.approx(0.6 / 0.2) == report.R0
    assert "infection = beta * S * I / N" in repr(report)
    assert json.loads(report.to_json())["new_infections"] == {"E": "infection", "I": "0"}


def test_infected_states_that_are_given():
    assert "infected =" not in load_model(sbml(*SEIR), infected=[]).text
    with pytest.raises(InputError, match=r"'e' is given as infected.*Did you mean 'E'"):
        load_model(sbml(*SEIR), infected=["e"])
    with pytest.raises(InputError, match="not an SBML file"):
        load_model("treatment", infected=["I_h"])


def test_a_rate_changes_amounts_and_an_id_is_a_concentration():
    amount = tag("species", id="B", compartment="cell", initialConcentration=1, hasOnlySubstanceUnits=True)
    found = at(sbml(species("A", 3), amount, reaction("r", "A -> 2 B", "k * A", {"k": 2}), size=4), 1)
    left = 3 * math.exp(-2 / 4)
    assert (found["A"], found["B"], found["r"]) == pytest.approx((left, 4 + 2 * 4 * (3 - left), 2 * left))


def test_a_growing_compartment_dilutes():
    listed = species("A", 3), species("fixed", 5, boundaryCondition=True), reaction("r", "A + fixed ->", "cell * A")
    found = at(sbml(*listed, rule("rateRule", "cell", 1), size=2), 2)
    assert (found["cell"], found["A"], found["fixed"]) == pytest.approx((4, 6 * math.exp(-2) / 4, 10 / 4))


def test_conversion_factors():
    listed = species("A", 0), species("B", 0, conversionFactor="own"), parameter("own", 5), parameter("general", 3)
    found = at(sbml(*listed, reaction("r", "-> A + B", 2), conversionFactor="general"), 1)
    assert (found["A"], found["B"]) == pytest.approx((6, 10))


@pytest.mark.parametrize("level", [2, 3])
def test_a_stoichiometry_that_varies(level):
    reference = tag("speciesReference", tag("stoichiometryMath", mathml("2 * TIME")), species="A")
    rules = []
    if level == 3:
        reference, rules = tag("speciesReference", species="A", id="n"), [rule("assignmentRule", "n", "2 * TIME")]
    made = tag("reaction", tag("listOfProducts", reference) + tag("kineticLaw", mathml(1)), id="r")
    assert at(sbml(species("A", 0), made, *rules, level=level), 3)["A"] == pytest.approx(9)


def test_local_parameters_hide_global_ones():
    listed = reaction("a", "-> A", "k", {"k": 2}), reaction("b", "-> A", "k", {"k": 30}), reaction("c", "-> A", "k")
    found = at(sbml(species("A", 0), parameter("k", 400), *listed), 1)
    assert (found["A"], found["k"], found["k_a"], found["k_b"]) == pytest.approx((432, 400, 2, 30))


def test_initial_assignments_hold_at_time_0_only():
    listed = [parameter(name, 0) for name in ("x", "y", "double", "k")]
    rules = rule("assignmentRule", "double", "2 * x"), rule("rateRule", "x", "k"), rule("rateRule", "y", 0)
    starts = (rule("initialAssignment", *pair) for pair in {"y": "double + 1", "x": 3, "k": "y + TIME"}.items())
    found = at(sbml(*listed, *rules, *starts), 2)
    assert [found[name] for name in ("x", "y", "double", "k")] == pytest.approx([17, 7, 34, 7])


def test_rate_of():
    listed = parameter("x", 2), parameter("square", 0), parameter("speed", 0), rule("rateRule", "x", "-x")
    rules = rule("assignmentRule", "square", "x * x"), rule("assignmentRule", "speed", "RATEOF(square)")
    assert at(sbml(*listed, *rules))["speed"] == pytest.approx(-8)


def test_ids_that_look_like_built_ins_keep_their_meaning():
    values = {"time": 2, "pi": 3, "t": 5, "exp": 7, "_x": 11, "n" * 60: 13}
    text = equations(values | {"y": 0}, y=f"time + pi + t + exp + _x + {'n' * 60} + m.pi + m.exp(0) + TIME")
    assert at(text, 2)["y"] == pytest.approx(2 * (41 + math.pi + 1) + 2)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("m.log(x)", math.log10(2.5)),
        ("m.log('<logbase><cn>2</cn></logbase>', x)", math.log2(2.5)),
        ("m.root('<degree><cn>3</cn></degree>', x)", 2.5 ** (1 / 3)),
        ("m.factorial(2 * x)", 120),
        ("m.quotient(-7, x) + 10 * m.rem(-7, x)", -22),
        ("m.arccosh(x) + m.arcsinh(-x) + m.arccoth(x)", math.acosh(2.5) - math.asinh(2.5) + math.atanh(0.4)),
        ("m.sec(x) + m.arccot(x) + m.arcsec(x)", 1 / math.cos(2.5) + math.atan(0.4) + math.acos(0.4)),
        ("m.lt(1, x, 3) + 2 * m.lt(1, x, 2) + 4 * m.xor(x > 1, x > 2, x > 0) + 8 * m.implies(x > 3, m.false)", 13),
        ("m.plus() + m.times() + m.max(x, 1, 4) + m.ceiling(-x)", 3),
        ("1 if x > 3 else 2 if x > 2 and not x == 0 else 3", 2),
        ("-x ** 2 + (-x) ** 2 * 2 ** -x - (x - (1 - x)) / (x / 2)", -6.25 + 6.25 * 2**-2.5 - 3.2),
        ("""'<cn type="e-notation">2<sep/>-3</cn>' + '<cn type="rational">1<sep/>8</cn>'""", 0.127),
        ("0.12345678901234568 * x", 0.12345678901234568 * 2.5),
    ],
)
def test_mathml(formula, expected):
    text = sbml(parameter("x", 2.5), parameter("y", 0), rule("assignmentRule", "y", formula))
    assert at(text)["y"] == pytest.approx(expected, rel=1e-14)


def test_events():
    """x grows at the rate k: 1 until t = 2, and then 2. It is set back at 5, which it reaches at t = 3.5."""
    listed = parameter("x", 0), parameter("k", 1), parameter("n", 0), species("A", 3), rule("rateRule", "x", "k")
    events = [
        event("faster", "TIME >= 2", k=2),
        event("swell", "TIME > 2", cell=6),
        event("back", "x > 5", x=0, n="n + x"),
        event("already", "TIME >= 0", A=100),
        event("at_once", "TIME >= 0", initial=False, A="2 * A"),
    ]
    result = simulate(sbml(*listed, *events[:3], events[4], size=2), times=[0, 2, 4], variables=["x", "k", "n", "A"])
    np.testing.assert_allclose([result[name] for name in "xknA"], [[0, 2, 1], [1, 2, 2], [0, 0, 5], [6, 6, 2]], 1e-6)
    assert "at_start = false" in load_model(sbml(*listed, events[3])).text


def test_a_sine_gives_the_period():
    model = find_model(equations({"a": 0.1}, x="(1 + a * m.cos(2 * m.pi * TIME / 365)) - x"))
    assert Points.of(model, model.parameters, 1).period[0] == pytest.approx(365)


def test_units_descriptions_and_citation():
    day = tag("unit", kind="second", exponent=1, scale=0, multiplier=86400)
    units = [
        tag("unitDefinition", tag("listOfUnits", each), id=id_)
        for id_, each in (("d", day), ("per", day.replace('"1"', '"-1"')))
    ]
    rdf = 'xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:m="http://biomodels.net/model-qualifiers/"'
    paper = f'<annotation><m:isDescribedBy {rdf}><r:li r:resource="http://identifiers.org/doi/10.1/x"/></m:isDescribedBy></annotation>'
    listed = parameter("k", 1, units="per", name="death rate"), parameter("x", 1), rule("rateRule", "x", "-k * x")
    file = tomllib.loads(load_model(sbml(*units, *listed, inside=paper, timeUnits="d")).text)
    assert (file["citation"], file["time_unit"]) == ("doi:10.1/x", "day")
    assert file["parameters"]["k"] == {"value": 1, "units": "1/day", "description": "death rate"}


def test_text_stays_text():
    words = "a&quot;&#10;[equations]&#10;z = 1 \\ &#x9b;&#x2028; &lt;b&gt;"
    rules = rule("rateRule", "x", "-k * x"), rule("assignmentRule", "y", "x")
    listed = (parameter(id_, 1, name=words, units=words) for id_ in "kxy")
    model = find_model(sbml(*listed, *rules, inside=f"<notes><p>{words}</p></notes>", name=words))
    assert model.states == ("x",)
    assert model.description == model.quantities["k"].description == 'a" [equations] z = 1 \\  <b>'


def test_what_is_left_out_is_said():
    model = find_model(sbml(*SEIR, tag("constraint", mathml("S > 0")), tag("reaction", id="idle")))
    assert [("constraint" in line, "idle" in line) for line in model.warnings] == [(True, False), (False, True)]
    assert "# Left out: 1 constraint" in model.text
