"""A model as Markdown with typeset equations."""

import operator
from typing import Any

from tabulate import tabulate

from dengue_fast._files.text import parse_toml
from dengue_fast._model.parser import expression
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.graph import Node, fold, symbol


def markdown(model: ModelSpec) -> str:
    import sympy  # Slow to import, and needed nowhere else.

    special = {
        **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
        **{op: sympy.Function(op) for op in ("where", "min", "max")},
        "div": operator.truediv,
        "abs": sympy.Abs,
        **{op: sympy.Function(name) for op, name in (("lt", "below"), ("le", "atmost"), ("eq", "equal"))},
    }

    def convert(node: Node, args: list[Any]) -> Any:
        if node.op == "symbol":
            return sympy.Symbol(node.name)
        if node.op == "number":
            return sympy.Integer(int(node.value)) if node.value.is_integer() else sympy.Float(node.value, 6)
        return (special.get(node.op) or getattr(sympy, node.op))(*args)

    names = {name: symbol(name) for name in ("pi", *model.names)}

    def typeset(value: Any) -> str:
        return str(sympy.latex(fold([expression(value, names, model.origin)], convert)[0]))

    file = parse_toml(model.text, model.origin)
    lines = [rf"\frac{{d{typeset(name)}}}{{dt}} &= {typeset(value)}" for name, value in file["equations"].items()]
    lines += [f"{typeset(name)} &= {typeset(value)}" for name, value in file.get("definitions", {}).items()]
    rows = [
        (f"${typeset(name)}$", f"`{name}`", f"{value:.6g}", about.units, about.description)
        for name, value in model.parameters.items()
        for about in [model.quantities[name]]
    ]
    table = tabulate(rows, ("Parameter", "Name", "Value", "Units", "Meaning"), "github", disable_numparse=True)
    equations = "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"
    parts = (f"**{model.name}**", model.description, model.citation, equations, table if rows else "")
    return "\n\n".join(part for part in parts if part)
