"""A model as Markdown with typeset equations, whose terms stay in the order in which they were written."""

import re
from collections import Counter
from typing import Any, NamedTuple

from tabulate import tabulate

from dengue_fast._files.text import parse_toml
from dengue_fast._language.functions import fold_as_written
from dengue_fast._language.parser import expression
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import Node, symbol

_LOGIC, _COMPARISON, _SUM, _NEGATIVE, _PRODUCT, _POWER, _ATOM = range(7)
_LISTED = 6  # Longer lists are only counted.
_RELATIONS = {"lt": "<", "le": r"\le", "eq": "=", "ne": r"\ne"}
_FORMS = {
    "div": (r"\frac{%s}{%s}", _POWER),
    "sqrt": (r"\sqrt{%s}", _POWER),
    "abs": (r"\left|%s\right|", _ATOM),
    "floor": (r"\left\lfloor %s\right\rfloor", _ATOM),
    "ceil": (r"\left\lceil %s\right\rceil", _ATOM),
    "log10": (r"\log_{10}\left(%s\right)", _ATOM),
    "where": (r"\begin{cases} %s & \text{if } %s \\ %s & \text{otherwise} \end{cases}", _COMPARISON),
}


class _Tex(NamedTuple):
    text: str
    level: int  # How tightly it binds.
    factors: tuple[tuple[Any, int], ...] = ()  # With their powers, since the graph holds whole powers as products.

    def within(self, level: int) -> str:
        return self.text if self.level >= level else rf"\left({self.text}\right)"


def _name(name: str) -> str:
    import sympy  # Slow to import, and needed nowhere else.

    if re.fullmatch(r"[A-Za-z]{2,}", sympy.latex(sympy.Symbol(name.partition("_")[0]))) or name.startswith("_"):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    return str(sympy.latex(sympy.Symbol(name)))


def _number(value: float) -> _Tex:
    digits, _, exponent = f"{value:.7g}".partition("e")
    text = rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
    return _Tex(text, _NEGATIVE if value < 0 else _PRODUCT if exponent else _ATOM)


def _product(left: _Tex, right: _Tex) -> _Tex:
    if left.level == _NEGATIVE and left != right:
        return _Tex("-" + _product(_Tex(left.text[1:], _PRODUCT), right).text, _NEGATIVE)
    factors = Counter(dict(left.factors or [(left, 1)])) + Counter(dict(right.factors or [(right, 1)]))
    powers = [
        factor.within(_PRODUCT) if count == 1 else f"{{{factor.within(_ATOM)}}}^{{{count}}}"
        for factor, count in factors.items()
    ]
    text = powers[0] + "".join(rf" \cdot {power}" if power[0].isdigit() else rf" \, {power}" for power in powers[1:])
    return _Tex(text, _PRODUCT, tuple(factors.items()))


def _tex(node: Node, op: str, args: list[_Tex]) -> _Tex:
    texts = [arg.text for arg in args]
    if op == "symbol":
        return _Tex(_name(node.name), _ATOM)
    if op == "number":
        return _number(node.value)
    if op == "mul":
        return _product(*args)
    if op in ("add", "sub"):
        return _Tex(f"{args[0].within(_SUM)} {'+' if op == 'add' else '-'} {args[1].within(_PRODUCT)}", _SUM)
    if op == "neg":
        return _Tex(f"-{args[0].within(_PRODUCT)}", _NEGATIVE)
    if op == "pow":
        return _Tex(f"{{{args[0].within(_ATOM)}}}^{{{texts[1]}}}", _POWER)
    if op in _RELATIONS:
        return _Tex(f" {_RELATIONS[op]} ".join(arg.within(_SUM) for arg in args), _COMPARISON)
    if op in ("and", "or"):
        return _Tex(rf" \text{{ {op} }} ".join(arg.within(_COMPARISON) for arg in args), _LOGIC)
    if op in _FORMS:
        form, level = _FORMS[op]
        return _Tex(form % tuple([texts[1], texts[0], texts[2]] if op == "where" else texts), level)
    name = rf"\operatorname{{{op}}}" if op in ("sign", "expit", "mod", "asin", "acos", "atan") else rf"\{op}"
    return _Tex(rf"{name}\left({', '.join(texts)}\right)", _ATOM)


def latex(node: Node) -> str:
    return fold_as_written(node, _tex).text


def prose(text: str) -> str:
    """Markdown that shows the text as it is, on one line: no emphasis, HTML, link, mathematics or table."""
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\\": "&#92;"}
    if text.count("$") > 1:  # Jupyter looks for mathematics after it has dropped backslashes, but within one element.
        entities["$"] = r"<span>\$</span>"
    return re.sub(
        r"[&<>\\*`~$|#\[\]]|(?<![^\W_])_|_(?![^\W_])|^[-+=]|(?<=\d)[.)](?= )",
        lambda mark: entities.get(mark[0], "\\" + mark[0]),
        " ".join(text.split()),
    )


def markdown(model: ModelSpec) -> str:
    names = {name: symbol(name) for name in ("pi", *model.names)}

    def typeset(value: Any) -> str:
        return latex(expression(value, names, model.origin))

    file = parse_toml(model.text, model.origin)
    lines = [rf"\frac{{d{typeset(name)}}}{{dt}} &= {typeset(value)}" for name, value in file["equations"].items()]
    lines += [f"{typeset(name)} &= {latex(rule)}" for name, rule in model.derived.items()]
    lines += [f"{typeset(name)} &= {typeset(value)}" for name, value in file.get("definitions", {}).items()]
    rows = [
        (f"${typeset(name)}$", f"`{name}`", f"{value:.6g}", prose(about.units), prose(about.description))
        for name, value in model.parameters.items()
        for about in [model.quantities[name]]
    ]
    table = tabulate(rows, ("Parameter", "Name", "Value", "Units", "Meaning"), "github", disable_numparse=True)
    equations = "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"
    about_model = f"**{prose(model.name)}**", prose(model.description), prose(model.citation)
    return "\n\n".join(part for part in (*about_model, equations, table if rows else "", _inputs(file)) if part)


def _inputs(file: dict[str, Any]) -> str:
    """A list of the series and events, with their keys as typed."""

    def entry(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} = {entry(item)}" for key, item in value.items())
        return f"{len(value)} values" if isinstance(value, list) and len(value) > _LISTED else str(value)

    return "\n".join(
        f"- {kind} {prose(name)}: {prose('; '.join(f'{key} {entry(value)}' for key, value in keys.items()))}"
        for kind, table in (("Series", "series"), ("Event", "events"))
        for name, keys in file.get(table, {}).items()
    )
