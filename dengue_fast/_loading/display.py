"""A model as Markdown with typeset equations, whose terms stay in the order in which they were written."""

import re
from typing import Any

from tabulate import tabulate

from dengue_fast._files.text import parse_toml
from dengue_fast._language.parser import expression
from dengue_fast._language.typesetting import latex
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import symbol

_MOST_VALUES_LISTED = 6  # Longer lists are only counted.
_MARKUP = re.compile(
    r"[&<>\\*`~$|#\[\]]"  # Characters that are markup anywhere.
    r"|(?<![^\W_])_|_(?![^\W_])"  # An underscore at either end of a word.
    r"|^[-+=]"  # The start of a list, or the line under a heading.
    r"|(?<=\d)[.)](?= )"  # The start of a numbered list.
)


def prose(text: str) -> str:
    """Return Markdown that shows the text as it is, on one line: no emphasis, HTML, link, mathematics or table."""
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\\": "&#92;"}
    if text.count("$") > 1:  # Jupyter looks for mathematics after it has dropped backslashes, but within one element.
        entities["$"] = r"<span>\$</span>"
    return _MARKUP.sub(lambda mark: entities.get(mark[0], "\\" + mark[0]), " ".join(text.split()))


def markdown(model: ModelSpec) -> str:
    """Return the page that a notebook shows for a model: its description, equations, parameters and inputs."""
    names = {name: symbol(name) for name in ("pi", *model.names)}

    def typeset(value: Any) -> str:
        return latex(expression(value, names, model.origin))

    file = parse_toml(model.text, model.origin)
    lines = [rf"\frac{{d{typeset(name)}}}{{dt}} &= {typeset(value)}" for name, value in file["equations"].items()]
    lines += [f"{typeset(name)} &= {latex(rule)}" for name, rule in model.derived.items()]
    lines += [f"{typeset(name)} &= {typeset(value)}" for name, value in file.get("definitions", {}).items()]
    rows = []
    for name, value in model.parameters.items():
        about = model.quantities[name]
        rows.append((f"${typeset(name)}$", f"`{name}`", f"{value:.6g}", prose(about.units), prose(about.description)))
    table = tabulate(rows, ("Parameter", "Name", "Value", "Units", "Meaning"), "github", disable_numparse=True)
    equations = "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"
    about_model = f"**{prose(model.name)}**", prose(model.description), prose(model.citation)
    return "\n\n".join(
        part for part in (*about_model, equations, table if rows else "", _series_and_events(file)) if part
    )


def _series_and_events(file: dict[str, Any]) -> str:
    """Return a Markdown list of the model file's series and events, with their keys as typed."""

    def entry(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} = {entry(item)}" for key, item in value.items())
        return f"{len(value)} values" if isinstance(value, list) and len(value) > _MOST_VALUES_LISTED else str(value)

    return "\n".join(
        f"- {kind} {prose(name)}: {prose('; '.join(f'{key} {entry(value)}' for key, value in keys.items()))}"
        for kind, table in (("Series", "series"), ("Event", "events"))
        for name, keys in file.get(table, {}).items()
    )
