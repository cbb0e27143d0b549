"""Subscripts, sums and functions in model files: their values, and what is said when they are wrong."""

import math

import pytest

from dengue_fast import InputError, load_model
from dengue_fast._loading.loading import find_model
from dengue_fast._model.indexed import writing_out
from dengue_kernels.symbolic.graph import Formula

HEAD = """
name = "m"
[indices]
serotype = 4
age = ["child", "adult", "old"]
band = ["0-4", "5–14", "15+"]
[parameters]
a = 7
beta = { over = ["serotype"], value = [1, 2, 3, "8 / 2"] }
c = { over = ["age", "band"], value = [[1, 2, 3], [4, 5, 6], [7, 8, 9]] }
"m[i in serotype, j in serotype if j != i]" = "10 * i + j"
w = { over = "age", value = { old = 30, child = 10, adult = 20 } }
"""
FUNCTIONS = """
[definitions]
"briere(T, c, low, high)" = "where(low < T < high, c * T * (T - low) * sqrt(high - T), 0)"
"twice(a)" = "2 * a"
"picked(k)" = "twice(beta[k]) + a"
"sign(x)" = "42"
"""


def model(equations="x = 0", more=""):
    return f"{HEAD}{more}\n[equations]\n{equations}\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("beta[2] + beta[1 + 2]", 5),
        ("c[adult, '5-14'] + c[3, 1]", 12),
        ("w[child] + 2 * w[old]", 70),
        ("sum(beta)", 10),
        ("sum(c[:, 2]) + 100 * sum(c[old, :])", 2415),
        ("sum(m[:, 2])", 12 + 32 + 42),
        ("sum(i * beta[i] for i in serotype if i != 2)", 26),
        ("sum(m[i, j] for i in serotype for j in serotype if j > i + 1)", 13 + 14 + 24),
        ("sum(m[i, j] for i in serotype, j in serotype if j == i + 1)", 12 + 23 + 34),
        ("sum(w[a] for a in age if a != child)", 50),
        ("sum(w[k] for k in age if c[k, 1] > 2)", 50),
        ("sum(beta[i] for i in serotype if i > 9)", 0),
        ("prod(beta[i] for i in serotype) + max(w[k] for k in age) + min(beta)", 55),
        ("sum(where(k > 1, w[k - 1], 1000) for k in age)", 1030),
        ("sum(k > 1 and w[k - 1] > 15 for k in age)", 1),
        ("sum(i * beta[mod(i, size(serotype)) + 1] for i in serotype)", 2 + 6 + 12 + 4),
        ("briere(20, 0.5, 10, 36) + briere(5, 1, 10, 36)", 400),
        ("picked(3) + sign(-1)", 55),
    ],
)
def test_values(text, expected):
    spec = find_model(model(more=FUNCTIONS))
    assert Formula([spec.parse(text, "here")]).each(spec.parameters)[0] == expected


def test_elements_stand_together_in_the_order_of_their_indices():
    keys = ["S[a in age if a > 1]", "R", "S[child]", "y[b in band, 1]", "y[2, i in serotype if i == 3]"]
    found = load_model(model("".join(f'"{key}" = 0\n' for key in keys)))
    assert found.states == ("S[child]", "S[adult]", "S[old]", "R", "y[1,1]", "y[2,1]", "y[2,3]", "y[3,1]")
    assert "states S[age], R, y[band, serotype]; parameters a, beta[serotype]" in repr(found)


def test_every_table_takes_elements():
    spec = find_model(
        model('"S[k in age]" = "-S[k]"\n"I[i in serotype, k in age]" = "S[k] * I[i, k]"')
        + """
[states]
S = { units = "people" }
"S[old]" = { units = "elders" }
[initial]
"S[2]" = 5
S = "a"
I = [[1, 2, 3], [4, 5, 6], [7, 8, 9], [10, 11, "w[old]"]]
[region]
"people[k in age if k > 1]" = { states = ["S[k]", "I[:, k]"], total = "w[k]" }
[presets.flat]
"beta[4]" = 9
beta = 5
"I[i in serotype, child]" = "100 * i"
[events."cull[k in age]"]
at = "w[k]"
set = { "I[i in serotype, k]" = "I[i, k] / (i + k)" }
"""
    )
    assert [spec.quantities[state].units for state in spec.elements("S")] == ["people", "people", "elders"]
    assert spec.start(spec.parameters, 1)[:, 0].tolist() == [7, 5, 7, *range(1, 12), 30]
    assert [group.states for group in spec.region] == [
        (f"S[{k}]", *(f"I[{i},{k}]" for i in range(1, 5))) for k in ("adult", "old")
    ]
    assert Formula([group.bound for group in spec.region]).each(spec.parameters) == [20, 30]
    flat = spec.with_preset("flat")
    assert [flat.parameters[name] for name in flat.elements("beta")] == [5, 5, 5, 9]
    assert flat.start(flat.parameters, 1)[3::3, 0].tolist() == [100, 200, 300, 400]
    event = spec.events["cull[adult]"]
    assert Formula([*event.at, dict(event.changes)["I[3,adult]"]]).each({"w[adult]": 20, "I[3,adult]": 1}) == [20, 0.2]


def test_a_model_without_indices_may_have_functions_and_keeps_its_own_words():
    spec = find_model(
        'name = "m"\n[parameters]\nsum = 2\nfor = 3\nin = 5\nsize = 7\nk = "half(sum)"\n'
        '[definitions]\n"half(x)" = "x / 2"\n[equations]\nx = "half(sum * for * in * size) + k * pi"'
    )
    assert Formula(spec.system.rhs).each(spec.parameters) == [105 + math.pi]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model('"S[k in age]" = "S[k - 1]"'), r"equations.S\[k in age\]: S\[0\] does not exist, at k = 1"),
        (model('x = "beta[5]"'), r"beta\[5\] does not exist.*counts from 1 to 4"),
        (model('x = "beta[1.5]"'), r"beta\[1.5\] does not exist"),
        (model('x = "m[2, 2]"'), r"m\[2,2\] does not exist"),
        (model('"S[k in age]" = 0\n"S[1]" = 0'), r"S\[child\] is defined twice"),
        (model('S = 0\n"S[k in age]" = 0'), "defined twice"),
        (model('"S[k in age]" = 0\n[initial]\n"S[1]" = 1\n"S[child]" = 2'), r"S\[child\] is given twice"),
        (model('"S[k in age if k > 1]" = 0\n[initial]\n"S[1]" = 1'), r"S\[child\] does not exist"),
        (model('"S[k in age, b in band]" = "c[b, k]"'), r"'b' runs over 'band', where c\[age, band\] has 'age'"),
        (model('x = "c[1]"'), r"1 subscript.*It is c\[age, band\]"),
        (model('x = "c[1][2]"'), r"as in c\[i, j\]"),
        (model('x = "2 * beta"'), r"'beta' has no subscript.*sum\(beta\)"),
        (model('x = "beta(1)"'), r"subscripts in \[ \]"),
        (model('x = "a[1]"'), "'a' has no index"),
        (model('x = "beta[i]"'), "unknown name 'i'.*'i in serotype'"),
        (model('x = "beta[a]"'), "a subscript that depends on 'a'"),
        (model('x = "w[adlut]"'), "Did you mean 'adult'"),
        (model('x = "beta[child]"'), "'child' is no label of beta"),
        (model('"S[a in age]" = "a * S[a]"'), "'a' is both a name of the model and the variable"),
        (model('"S[k in ages]" = 0'), "'ages' is not one of the .indices.*Did you mean 'age'"),
        (model('"S[k in age]" = "sum(w[k] for k in age)"'), "'k' is brought in twice"),
        (model('x = "sum(a, a)"'), "'sum' has no 'for'"),
        (model('x = "max(beta[i] for i in serotype if i > 4)"'), "'max' has no terms"),
        (model('"S[1]" = 0'), "no sign of the index that 'S' has"),
        (model('"S[k in age if k > a]" = 0'), "unknown name 'a'"),
        (model("age = 0"), r"'age' is in both \[indices\] and \[equations\]"),
        (model("serotype_2 = 0"), "'serotype_2'.*is what results call a dimension of m"),
        (model(more='v = { over = ["age"], value = [1, 2] }'), r"parameters.v has 2 item.*'age' has 3 labels"),
        (model(more='v = { over = ["age", "age"], value = [1, 2, 3] }'), "a row with the single value 1"),
        (model(more='v = { over = ["age"], value = { child = 1, adult = 2 } }'), "lacks 'old'"),
        (model(more='v = { over = ["age"], value = [1, -2, 3], min = 0 }'), r"v\[adult\] cannot be -2"),
        (model(more="v = [1, 2, 3]"), "no 'over'"),
        (model('x = "f(1)"', '[definitions]\n"f(u)" = "g(u)"\n"g(u)" = "f(u)"'), "circle of calls"),
        (model('x = "f(1, 2)"', '[definitions]\n"f(u)" = "u"'), "Give it 1"),
        (model(more='[definitions]\n"f(u)" = "u + typo"'), "definitions.f.u.: unknown name 'typo'"),
        (model(more='[definitions]\n"f(u, u)" = "u"'), "cannot be a function"),
        (model('x = "sum(__import__(k) for k in age)"'), "unknown function"),
        (model().replace("serotype = 4", "serotype = 0"), "indices.serotype cannot be 0"),
        (model().replace('"old"]', '"child"]'), "the label 'child' twice"),
        ('name = "m"\n[equations]\n"x[i in serotype]" = 0', r"need an \[indices\] table"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        load_model(text)


def nested_sums(depth):
    return "sum(" * depth + "x" + "".join(f" for i{level} in n)" for level in range(depth))


DOUBLING = "".join(f'"f{level}(u)" = "f{level - 1}(u + 1) * f{level - 1}(u + 2)"\n' for level in range(1, 200))


@pytest.mark.parametrize(
    "tables",
    [
        f'[equations]\nx = "{nested_sums(4)}"',
        f'[equations]\nx = "{nested_sums(90)}"',
        f'[equations]\nx = 0\n[initial]\nx = "{nested_sums(4).replace("x", "1")}"',
        f'[equations]\nx = 0\n[events.e]\nat = 1\nset = {{ x = "{nested_sums(4)}" }}',
        f'[definitions]\n"f0(u)" = "u"\n{DOUBLING}[equations]\nx = "f199(x)"',
        '[definitions]\n"f(u)" = "sum(u for k in n)"\n[equations]\n"x[i in n]" = "sum(f(x[j]) for j in n)"',
        '[equations]\n"x[i in n, j in n, k in n]" = 0',
        '[equations]\n"x[i in n, j in n]" = 0',
        '[equations]\n"x[i in n, j in n if i > 490]" = 0',
        f'[parameters]\n"p[i in n, j in n]" = 1\n[equations]\nx = 0\n[presets.a]\nx = "{nested_sums(3)}"',
        '[parameters]\np = { over = ["n", "n", "n"], file = "absent.csv" }\n[equations]\nx = 0',
        '[equations]\nx = 0\n[region]\n"g[i in n, j in n, k in n, l in n]" = { states = ["x"], total = 1 }',
    ],
    ids=range(12),
)
def test_too_large_a_model_is_refused_before_anything_is_written_out(tables, monkeypatch):
    monkeypatch.setattr(writing_out, "_FileWriter", None)
    with pytest.raises(InputError, match="Keep to"):
        load_model(f'name = "m"\n[indices]\nn = 500\n{tables}\n')
