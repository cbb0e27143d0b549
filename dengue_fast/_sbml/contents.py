"""An SBML model's elements by id, with its mathematics read. Here ids are only looked up, and checked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from dengue_fast._errors import shown
from dengue_fast._model.scope import MOST_NAMES
from dengue_fast._sbml.document import Refusal, attribute, formula, invalid, items, label, required
from dengue_fast._sbml.mathml import MathReader, literal, with_numbers
from dengue_fast._sbml.names import FileNames
from dengue_kernels.symbolic.graph import ONE, ZERO, Node, symbol


@dataclass(frozen=True)
class Participant:
    """A species that a reaction uses up or makes."""

    species: str
    sign: int  # -1 for a reactant, and 1 for a product.
    stoichiometry: Node


class Contents:
    """An SBML model's elements and mathematics. Keys and symbols are the names that the model file will have.

    `assigned`, `driven` and `started` hold the right sides of the assignment rules, rate rules and initial assignments.
    `rates` and `participants` describe each reaction.
    """

    def __init__(self, model: Element, level: int, warnings: list[str]) -> None:
        self.model, self._level, self._warnings = model, level, warnings
        self._math = MathReader(model)
        reactions = list(items(model, "listOfReactions"))
        listed = [each for kind in ("Compartments", "Species", "Parameters") for each in items(model, f"listOf{kind}")]
        references = [each for reaction in reactions for each, _ in _references(reaction) if each.get("id")]
        owners = _by_id([*listed, *(references if level > 2 else []), *reactions], "id")
        _by_id([*owners.values(), *items(model, "listOfFunctionDefinitions")], "id")  # Only to check their ids.
        if len(owners) > MOST_NAMES:
            raise Refusal(f"it has {len(owners):,} ids. Keep to {MOST_NAMES:,}.")
        uses_time = any(each.get("definitionURL", "").strip().endswith("/time") for each in model.iter())
        self.names = FileNames(owners, uses_time)
        self.elements = {self.names.of[id_]: element for id_, element in owners.items()}

        rules = _by_id(items(model, "listOfRules"), "variable").values()
        self.assigned = self.targets([rule for rule in rules if rule.tag == "assignmentRule"], "variable")
        self.driven = self.targets([rule for rule in rules if rule.tag == "rateRule"], "variable")
        self.started = self.targets(items(model, "listOfInitialAssignments"), "symbol")
        self._local_ids = Counter(each.get("id") for reaction in reactions for each in _local_parameters(reaction))
        self.rates = {self.names.of[required(each, "id")]: self._rate(each) for each in reactions}
        self.participants = {name: self._participants(self.elements[name]) for name in self.rates}

    def name(self, element: Element, key: str, kinds: Iterable[str]) -> str:
        """Return the name of what an attribute refers to, which must be one of these kinds of element."""
        id_ = required(element, key)
        name = self.names.of.get(id_)
        if name is None or self.elements[name].tag not in kinds:
            invalid(f"{label(element)} has {key}={shown(id_)}, but that is no {' or '.join(kinds)}")
        return name

    def read(self, owner: Element | None, where: str, local: Mapping[str, str] | None = None) -> Node | None:
        """Return the mathematics of `owner`, if it has any. `local` gives the names of a reaction's own parameters."""

        def resolve(id_: str) -> Node | None:
            name = (local or {}).get(id_) or self.names.of.get(id_)
            return symbol(name) if name else None

        content = formula(owner)
        return None if content is None else self._math.read(content, resolve, where)

    def targets(self, assignments: Iterable[Element], key: str) -> dict[str, Node]:
        """Return the value that each rule or assignment gives, by the name of what its attribute `key` refers to."""
        found = {}
        for each in _by_id(assignments, key).values():
            name = self.name(each, key, ("species", "parameter", "compartment", "speciesReference"))
            if value := self.read(each, label(each)):
                found[name] = value
            else:
                self._warnings.append(f"Left out: {label(each)}, which has no mathematics.")
        return found

    def _rate(self, reaction: Element) -> Node:
        """Read a reaction's kinetic law, and give its local parameters names of their own."""
        local = {}
        for id_, parameter in _by_id(_local_parameters(reaction), "id").items():
            unique = self._local_ids[id_] == 1 and self.names.is_free(id_)
            local[id_] = self.names.fresh(id_ if unique else f"{id_}_{required(reaction, 'id')}")
            self.elements[local[id_]] = parameter
        rate = self.read(reaction.find("kineticLaw"), label(reaction), local)
        if rate is None:
            self._warnings.append(f"Taken as 0: the rate of {label(reaction)}, which has no kinetic law.")
        return rate or ZERO

    def _participants(self, reaction: Element) -> list[Participant]:
        """Read a reaction's reactants and products, with their stoichiometry."""
        found = []
        for reference, sign in _references(reaction):
            size = self.read(reference.find("stoichiometryMath"), label(reaction))
            if self._level > 2 and reference.get("id"):
                size = symbol(self.names.of[required(reference, "id")])
            elif size is None and (given := attribute(reference, "stoichiometry")) is not None:
                size = literal(given)
            elif size is None and self._level > 2:
                self._warnings.append(f"Taken as 1: a stoichiometry that {label(reaction)} does not give.")
            found.append(Participant(self.name(reference, "species", ["species"]), sign, size or ONE))
        return _netted(found)


def _netted(participants: list[Participant]) -> list[Participant]:
    """Merge the entries of a species that appears more than once. So S + I -> 2 I adds one I."""
    counts, found = Counter(each.species for each in participants), []
    net: dict[str, float] = {}
    for each in participants:
        size = with_numbers(each.stoichiometry)
        if counts[each.species] > 1 and size.op == "number":
            net[each.species] = net.get(each.species, 0) + each.sign * size.value
        else:
            found.append(each)
    return found + [Participant(name, 1 if size > 0 else -1, literal(abs(size))) for name, size in net.items()]


def _references(reaction: Element) -> list[tuple[Element, int]]:
    """Return a reaction's reactants with the sign -1, and its products with 1."""
    sides = ("listOfReactants", -1), ("listOfProducts", 1)
    return [(each, sign) for side, sign in sides for each in items(reaction, side)]


def _local_parameters(reaction: Element) -> list[Element]:
    """Return a kinetic law's own parameters, as either Level lists them."""
    law = reaction.find("kineticLaw")
    return [*items(law, "listOfParameters"), *items(law, "listOfLocalParameters")]


def _by_id(elements: Iterable[Element], key: str) -> dict[str, Element]:
    """Index elements by an attribute, which must be a valid id and differ in each."""
    found: dict[str, Element] = {}
    for element in elements:
        id_ = required(element, key)
        if not re.fullmatch(r"\w{1,1000}", id_):
            invalid(f"{label(element)} has an id of other characters than letters, digits and '_'")
        if found.setdefault(id_, element) is not element:
            invalid(f"{label(element)} repeats the {key} of another")
    return found
