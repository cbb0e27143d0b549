"""A model as Markdown with typeset equations, whose terms stay in the order in which they were written."""

import re
from collections.abc import Mapping
from typing import Any

from tabulate import tabulate

from dengue_fast._files.text import parse_toml
from dengue_fast._language.indexed_typesetting import TypedLatex
from dengue_fast._language.indices import Index, bare_name
from dengue_fast._language.parser import Vocabulary, normal_name, parse, parse_selection
from dengue_fast._language.syntax import Call, PlainName, Source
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
    file = parse_toml(model.text, model.origin)
    lines = [_typeset(model, key, value, r"\frac{{d{}}}{{dt}}") for key, value in file["equations"].items()]
    rows = []
    for key, entry in file.get("parameters", {}).items():
        typed = entry.get("value") if isinstance(entry, dict) else entry
        name = bare_name(normal_name(key)).strip()
        if isinstance(typed, str) and not model.derived.keys().isdisjoint(model.elements(name)):
            lines.append(_typeset(model, key, typed))
    for name in dict.fromkeys(map(bare_name, model.parameters)):
        about, indexed = model.about(name), model.notation.indexed.get(name)
        values = sorted({model.parameters[element] for element in model.elements(name)})
        span = f"{values[0]:.6g}" + (f" to {values[-1]:.6g}" if len(values) > 1 else "")
        outline = indexed.outline if indexed else name
        rows.append((f"${latex(symbol(name))}$", f"`{outline}`", span, prose(about.units), prose(about.description)))
    lines += [_typeset(model, key, value) for key, value in file.get("definitions", {}).items()]
    table = tabulate(rows, ("Parameter", "Name", "Value", "Units", "Meaning"), "github", disable_numparse=True)
    equations = "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"
    about_model = f"**{prose(model.name)}**", prose(model.description), prose(model.citation)
    indices = prose(" ".join(index.described for index in model.notation.indices.values()))
    return "\n\n".join(
        part for part in (*about_model, indices, equations, table if rows else "", _series_and_events(file)) if part
    )


def _typeset(model: ModelSpec, key: str, value: Any, left_side: str = "{}") -> str:
    """Return one entry of the file as a line of LaTeX, with its subscripts and sums as they were typed."""
    notation, name = model.notation, normal_name(key).partition("(")[0].strip()
    style = TypedLatex(notation, Source(key, model.origin))
    local: Mapping[str, Index | None]
    if name in notation.functions:
        local, conditions = dict.fromkeys(notation.functions[name].arguments), []
        left = style.of_tree(Call(name, tuple(map(PlainName, local))))
    else:
        selection = parse_selection(Source(key, model.origin), notation.indices)
        local, conditions = selection.loops.variables, style.of_conditions(selection.loops)
        left = style.of_tree(selection.target)
    right = style.of_tree(parse(Source(str(value), model.origin), Vocabulary.of(model.names, notation), local).tree)
    return f"{left_side.format(left)} &= {right}" + "".join(rf", \quad {condition}" for condition in conditions)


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
