"""A model file in the making, and its text."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

from dengue_fast._language.parser import LONGEST
from dengue_fast._language.printing import printed
from dengue_fast._sbml.document import Refusal, unsupported
from dengue_kernels.symbolic.graph import ONE, Node, fold, walk

_WIDTH = 118  # Of comments, and of an event's inline table.


@dataclass
class DraftEvent:
    """An entry of [events]. It has either `at` or `when`."""

    name: str
    description: str
    changes: dict[str, Node] = field(default_factory=dict)
    at: Node | None = None
    just_after: Node | None = None
    when: Node | None = None
    at_start: bool = True
    priority: Node | None = None
    persistent: bool = True
    values_at_trigger: bool = False


@dataclass
class Draft:
    """The contents of a model file, which the steps of the translation fill in."""

    heading: dict[str, str]  # The name, description and other text at the top.
    notes: str = ""  # Those of the SBML file's authors.
    remarks: list[str] = field(default_factory=list)  # What was renamed or rearranged, with no effect on a number.
    warnings: list[str] = field(default_factory=list)  # What was assumed or left out.
    infected: list[str] = field(default_factory=list)
    about_infected: str = ""  # The comment above that key.
    parameters: dict[str, Node] = field(default_factory=dict)
    signed: set[str] = field(default_factory=set)  # Parameters that may be negative in an epidemic model.
    held: dict[str, float] = field(default_factory=dict)  # Parameters that may have no other value than this.
    definitions: dict[str, Node] = field(default_factory=dict)
    equations: dict[str, Node] = field(default_factory=dict)
    initial: dict[str, Node] = field(default_factory=dict)
    events: dict[str, DraftEvent] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)

    def text(self) -> str:
        """Write the model file as TOML."""
        top = [f"{key} = {_quoted(value)}" for key, value in self.heading.items() if value]
        infected = [f"infected = [{', '.join(map(_quoted, self.infected))}]"] if self.infected else []
        states = {name: _inline(about) for name in self.equations if (about := self._about(name))}
        paragraphs = [
            _comment("Translated from SBML.", *self.warnings, *self.remarks),
            _comment(self.notes and f"The file's notes: {self.notes}"),
            top,
            [*_comment(self.about_infected), *infected],
            _table("parameters", {name: self._parameter(name) for name in self.parameters}),
            _table("states", states),
            _table("definitions", {name: self._definition(name) for name in self.definitions}),
            _table("equations", _values(self.equations)),
            _table("initial", _values(self.initial)),
            *(_table(f"events.{name}", _event_keys(event)) for name, event in self.events.items()),
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"

    def _about(self, name: str) -> dict[str, str]:
        """Return a name's units and description, as far as they are known, as keys with quoted values."""
        about = {"units": self.units.get(name), "description": self.descriptions.get(name)}
        return {key: _quoted(value) for key, value in about.items() if value}

    def _parameter(self, name: str) -> str:
        """Write a parameter's entry: its value alone, or an inline table."""
        value = _value(self.parameters[name], f"'{name}'")
        keys = self._about(name)
        if name in self.held:
            keys |= dict.fromkeys(("min", "max"), repr(self.held[name]))
        elif name in self.signed:
            keys["min"] = "-inf"
        return _inline({"value": value, **keys}) if keys else value

    def _definition(self, name: str) -> str:
        """Write a definition, with its description and units as a comment."""
        about = "; ".join(filter(None, (self.descriptions.get(name), self.units.get(name))))
        value = _value(self.definitions[name], f"'{name}'")
        return f"{value}  # {about}" if about else value


def _event_keys(event: DraftEvent) -> dict[str, str]:
    """Return the keys of an event's table with their values as text, leaving out those that have their defaults."""
    owner, keys = f"the event '{event.name}'", {}
    if event.description:
        keys["description"] = _quoted(event.description)
    if event.at:
        keys["at"] = _value(event.at, owner)
    if event.just_after:
        keys["just_after"] = "true" if event.just_after is ONE else _quoted(written(event.just_after, owner))
    if event.when:
        keys["when"] = _quoted(written(event.when, owner))
    if not event.at_start:
        keys["at_start"] = "false"
    if event.priority:
        keys["priority"] = _value(event.priority, owner)
    if not event.persistent:
        keys["persistent"] = "false"
    if event.values_at_trigger:
        keys["values_at_trigger"] = "true"
    changes = _values(event.changes)
    if len(_inline(changes)) < _WIDTH:
        return keys | {"set": _inline(changes)}
    return keys | {f"set.{target}": value for target, value in changes.items()}


def written(node: Node, owner: str) -> str:
    """Write an expression in the model language, or refuse it. `owner` names it in the message."""
    if any(not math.isfinite(each.value) for each in walk([node])):
        unsupported(f"{owner} holds infinity or NaN (not a number)", "Give a finite value.")
    (terms,) = fold([node], lambda _, sizes: min(1 + sum(sizes), LONGEST))  # As text, nothing is shared.
    if terms >= LONGEST:
        raise Refusal(f"{owner} is too long when its functions are written out. Move parts to assignment rules.")
    return printed(node)


def _value(node: Node, owner: str) -> str:
    """Write an expression as a TOML value: a bare number, or else quoted text."""
    text = written(node, owner)
    return text if re.fullmatch(r"-?[0-9.]+(e[-+]?[0-9]+)?", text) else _quoted(text)


def _values(nodes: Mapping[str, Node]) -> dict[str, str]:
    """Write each named expression as a TOML value."""
    return {name: _value(node, f"'{name}'") for name, node in nodes.items()}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # For printable text, JSON's strings are TOML's.


def _inline(entries: Mapping[str, str]) -> str:
    """Write an inline TOML table."""
    return "{ " + ", ".join(f"{key} = {value}" for key, value in entries.items()) + " }"


def _table(name: str, entries: Mapping[str, str]) -> list[str]:
    """Return the lines of a TOML table, or none if it is empty."""
    return [f"[{name}]", *(f"{key} = {value}" for key, value in entries.items())] if entries else []


def _comment(*sentences: str) -> list[str]:
    """Return the lines of a comment, with each sentence starting a new one."""
    return [f"# {line}" for sentence in sentences for line in textwrap.wrap(sentence, _WIDTH, break_on_hyphens=False)]
