import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dengue_fast import InputError
from dengue_fast._language.parser import expression
from dengue_kernels.symbolic.graph import Formula, symbol

VALUES = {"a": 2.0, "b": 3.0, "β₀": 5.0, "lambda": 7.0, "E": 11.0, "I": 13.0, "μ": 17.0, "exp": 19.0}
NAMES = {name: symbol(name) for name in VALUES}
SEEDED = settings(derandomize=True, max_examples=400, deadline=None, database=None)


def value(text):
    return Formula([expression(text, NAMES, "here")]).each(VALUES)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-1", 0.5),
        ("a - b - a", -3),
        ("12 / a / b", 2),
        ("E*I", 143),
        ("β₀ · lambda − a × b", 29),
        ("µ", 17),
        ("1e3 + .5 + 2.", 1002.5),
        ("exp * exp(0)", 19),
        ("1 < a <= 2", 1),
        ("3 > a > 2", 0),
        ("(a == 2) + (a != 2) + (b ≥ 3)", 2),
        ("where(a > b, 1, -1)", -1),
        ("mod(-7, b)", 2),
        ("min(a, b, 1) + max(a, b)", 4),
        ("cos(pi)\n + 1", 0),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda", "unknown name 'lamda'.*Did you mean 'lambda'"),
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("a if b else 1", "not Python"),
        ("a.real", "not Python"),
        ("[a]", "not Python"),
        ("2a", r"Write '\*'"),
        ("(a", "brackets"),
        ("a)", "brackets"),
        ("", "missing value"),
        ("sin(a, b)", "Give it 1"),
        ("9^9^9", "finite"),
        ("1/0", "finite"),
        ("1e999", "finite"),
        ("nan", "unknown name 'nan'"),
        pytest.param("(" * 500 + "a" + ")" * 500, "nesting", id="deep"),
        pytest.param("sin(" * 500 + "a" + ")" * 500, "nesting", id="deep calls"),
        pytest.param("a+" * 20_000 + "a", "characters", id="long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"here: .*{message}"):
        value(text)


@SEEDED
@given(
    st.text(max_size=30) | st.lists(st.sampled_from([*"ab()+-*/^,<=.e19 ", "**", "min(", "where(", "²"])).map("".join)
)
def test_any_text_is_parsed_or_refused(text):
    try:
        assert math.isfinite(expression(text, NAMES, "here").value)
    except InputError as error:
        assert str(error).startswith("here: ")


@SEEDED
@given(
    st.recursive(
        st.sampled_from(["a", "b", "0", "1", "2.5"]),
        lambda inner: (
            st.tuples(inner, st.sampled_from([" + ", " - ", " * ", " * -"]), inner).map("".join)
            | inner.map("({})".format)
            | inner.map("({})**2".format)
            | inner.map("{} / b".format)
        ),
        max_leaves=8,
    )
)
def test_arithmetic_agrees_with_python(text):
    assert value(text) == pytest.approx(eval(text, dict(VALUES)), rel=1e-9)
