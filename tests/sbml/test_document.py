import random
import re

import pytest

from dengue_fast import InputError, load_model
from sbml_writer import SEIR, event, math, parameter, reaction, rule, sbml, species, tag

PLAIN = sbml(*SEIR)
_PACKAGE = 'xmlns:p="http://www.sbml.org/sbml/level3/version1/{}/version1"'


def doubling(levels):
    functions = [rule("functionDefinition", f"f{n + 1}", f"lambda x: f{n}(x) + f{n}(x + 1)") for n in range(levels)]
    first = rule("functionDefinition", "f0", "lambda x: m.sin(x)")
    return sbml(first, *functions, parameter("y", 1), rule("rateRule", "y", f"f{levels}(y)"))


REFUSED = {
    "has a delay, which": sbml(*SEIR, event("e", "I > 100", tag("delay", math(1)), S=0)),
    "'late' has a delay": sbml(*SEIR, reaction("late", "R ->", "DELAY(R, 1)")),
    "algebraic rule": sbml(*SEIR, tag("algebraicRule", math("S - 1"))),
    "fast reaction": sbml(*SEIR, reaction("quick", "R ->", "R", fast=True)),
    "package 'comp'": sbml(*SEIR, inside=f"<p:listOfSubmodels {_PACKAGE.format('comp')}/>"),
    "priority": sbml(*SEIR, *(event(f"e{n}", "TIME > 1", tag("priority", math(1)), S=n) for n in (1, 2))),
    "simultaneous": sbml(
        *SEIR, event("a", "TIME > 1", tag("priority", math(1)), S="R"), event("b", "TIME > 1", cell=2, R=1)
    ),
    "Level '1'": PLAIN.replace('level="3"', 'level="1"'),
    "DOCTYPE, where": PLAIN.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sbml'),
    "DOCTYPE": PLAIN.replace("<sbml", '<!DOCTYPE sbml SYSTEM "other.dtd"><sbml'),
    "nested more than": sbml(*SEIR, inside="<notes>" + "<p>" * 5000 + "</p>" * 5000 + "</notes>"),
    "too long when its functions": doubling(60),
    "is too long when its functions": sbml(
        rule("functionDefinition", "f", "lambda x: x + m.sin(x)"),
        parameter("y", 1),
        rule("rateRule", "y", "f(" * 40 + "y" + ")" * 40),
    ),
    "calls itself": sbml(*SEIR, rule("functionDefinition", "f", "lambda x: f(x)"), reaction("r", "R ->", "f(R)")),
    "circular": sbml(*SEIR, rule("assignmentRule", "beta", "sigma"), rule("assignmentRule", "sigma", "beta")),
    "unknown id 'missing'": sbml(*SEIR, reaction("r", "R ->", "missing")),
    "unknown element": sbml(*SEIR, inside="<listOfSurprises/>"),
    "repeats the id": sbml(*SEIR, parameter("S", 1)),
    "has no value": sbml(*SEIR, tag("species", id="X", compartment="cell")),
    "infinity": sbml(*SEIR, parameter("k", "INF")),
    "not valid XML": PLAIN[:-30],
    "not <sbml>": "<html>\n</html>",
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals_name_the_file_and_the_cause(words, tmp_path):
    (path := tmp_path / "model.xml").write_text(REFUSED[words])
    with pytest.raises(InputError, match=rf"model\.xml: .*{re.escape(words)}"):
        load_model(path)


def test_a_layout_changes_nothing():
    assert (
        load_model(sbml(*SEIR, inside=f"<p:listOfLayouts {_PACKAGE.format('layout')}/>")).text == load_model(PLAIN).text
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "ISO-8859-1"])
def test_encodings(encoding, tmp_path):
    text = sbml(*SEIR, name="São Tomé").replace("UTF-8", encoding.removesuffix("-sig"))
    (path := tmp_path / "model.sbml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert 'description = "São Tomé"' in load_model(path).text


RICH = sbml(
    *SEIR,
    *(parameter(name, 1) for name in ("x", "y", "z")),
    species("A", 2, hasOnlySubstanceUnits=True, conversionFactor="z", substanceUnits="u"),
    tag("unitDefinition", tag("listOfUnits", tag("unit", kind="mole", exponent=1, scale=-3, multiplier=1)), id="u"),
    reaction("made", "-> 2 A", "m.root(x) + m.log(y) if TIME > 3 and S > 1 else m.factorial(3) ** z"),
    rule("rateRule", "x", "m.cos(TIME) - m.rem(x, 2)"),
    rule("assignmentRule", "y", "2 + RATEOF(x)"),
    rule("initialAssignment", "S", "N - I"),
    event("lockdown", "TIME >= 5 and TIME < 9", beta="beta / 2"),
    event("cull", "I > 100", I=0, cell=2),
    size=3,
)
_ODD = ["", "0", "-1", "1e308", "1e-320", "1e999", "NaN", "-INF", "true", "é", "a b", "0x10", "9" * 400, "time", "pi"]


def mutated(text, draw):
    """Values, names and whole elements are changed, so that most results are still XML."""
    for _ in range(draw.randint(1, 3)):
        pattern = draw.choice(
            [
                r'(?<==")[^"]*(?=")',
                r"(?<=> )\S+(?= <)",
                r"<\w+/>",
                r' \w+="[^"]*"',
                r"<(\w+)\b[^<>]*>(?:(?!<\1\b).)*?</\1>",
            ]
        )
        found = [
            match for start in draw.sample(range(len(text)), 9) if (match := re.compile(pattern).search(text, start))
        ]
        if found:
            first, other = found[0], found[-1][0]
            new = draw.choice([other, other, "", first[0] * 2, draw.choice(_ODD)])
            text = text[: first.start()] + new + text[first.end() :]
    return text


def test_any_change_gives_a_model_or_a_message():
    draw, read = random.Random(0), 0
    load_model(RICH)
    for _ in range(400):
        try:
            model = load_model(mutated(RICH, draw))
        except InputError as error:
            assert str(error).startswith("the model's text")
        else:
            assert load_model(model.text).states == model.states
            read += 1
    assert 40 < read < 360
