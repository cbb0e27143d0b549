"""A model's equations as a notebook shows them."""

import html

import pytest

import dengue_fast


def typeset(rate):
    text = f'name = "m"\n[parameters]\na = 1\nb = 2\nbeta = 3\nbite_rate = 4\n[equations]\nx = "{rate}"\n'
    markdown = dengue_fast.load_model(text)._repr_markdown_()
    line = markdown.split(r"\frac{dx}{dt} &= ")[1].splitlines()[0]
    return line.replace(r"\left", "").replace(r"\right", "").replace(r" \, ", " ")


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("x * beta - a", r"x \beta - a"),
        ("a - (b - x)", "a - (b - x)"),
        ("(-a + b) * x", "(-a + b) x"),
        ("-a * x * b", "-a x b"),
        ("a * -x", "a (-x)"),
        ("a - -x * b", "a - (-x b)"),
        ("x^3", "{x}^{3}"),
        ("(-x)^2", "{(-x)}^{2}"),
        ("(a / x)^3", r"{(\frac{a}{x})}^{3}"),
        ("(a + x)^b", "{(a + x)}^{b}"),
        ("x * 2e-9", r"x \cdot 2 \cdot 10^{-9}"),
        ("bite_rate * exp(x)", r"\mathrm{bite\_rate} \exp(x)"),
        ("a * (t < b)", "a (t < b)"),
        ("where(t >= a, b, x)", r"\begin{cases} b & \text{if } a \le t \\ x & \text{otherwise} \end{cases}"),
    ],
)
def test_terms_keep_their_order_and_brackets(rate, expected):
    assert typeset(rate) == expected


def test_names_and_descriptions_stay_text():
    renderer = pytest.importorskip("markdown_it").MarkdownIt("commonmark").enable("table")
    text = "beta*S*I/N <img src=x> [a](b) `c` _d_ a|b $5 or $6"
    model = f"""name = "{text}"\ndescription = "{text}"
        parameters.k = {{ value = 1, units = "{text}", description = "{text}" }}
        equations.x = "k"
        events."{text}" = {{ at = 1, set = {{ x = 0 }} }}"""
    page = renderer.render(dengue_fast.load_model(model)._repr_markdown_())
    assert page.replace("<span>$</span>", "$").count(html.escape(text)) == 5
