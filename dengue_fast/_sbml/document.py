"""Read an SBML file's XML, and refuse whatever in it the translator does not know."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dengue_fast._errors import shown

DEEPEST = 200  # The most levels of nesting. Published models stay far below this.
MOST_ELEMENTS = 500_000  # The most XML elements. They stay far below this too.
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d(/core)?)?|http://www\.w3\.org/1998/Math/MathML|")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d")
_WITHOUT_MATHEMATICS = ("layout", "render", "groups")  # Packages that only draw or label a model.
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|nan)", re.IGNORECASE)

_LISTS = {
    "listOfFunctionDefinitions": "functionDefinition",
    "listOfUnitDefinitions": "unitDefinition",
    "listOfCompartmentTypes": "compartmentType",
    "listOfSpeciesTypes": "speciesType",
    "listOfCompartments": "compartment",
    "listOfSpecies": "species",
    "listOfParameters": "parameter",
    "listOfInitialAssignments": "initialAssignment",
    "listOfRules": "assignmentRule rateRule",
    "listOfConstraints": "constraint",
    "listOfReactions": "reaction",
    "listOfEvents": "event",
}
_INNER_LISTS = {
    "listOfUnits": "unit",
    "listOfReactants": "speciesReference",
    "listOfProducts": "speciesReference",
    "listOfModifiers": "modifierSpeciesReference",
    "listOfLocalParameters": "localParameter",
    "listOfEventAssignments": "eventAssignment",
}
_WITH_MATH = "functionDefinition initialAssignment assignmentRule rateRule stoichiometryMath trigger delay priority"
# What each element may hold, besides notes and annotations. Those of `_LISTS` and `_INNER_LISTS` may hold many.
_CHILDREN = {
    **_LISTS,
    **_INNER_LISTS,
    **dict.fromkeys([*_WITH_MATH.split(), "eventAssignment"], "math"),
    "sbml": "model",
    "model": " ".join(_LISTS),
    "unitDefinition": "listOfUnits",
    "constraint": "math message",
    "reaction": "listOfReactants listOfProducts listOfModifiers kineticLaw",
    "speciesReference": "stoichiometryMath",
    "kineticLaw": "math listOfParameters listOfLocalParameters",
    "event": "trigger delay priority listOfEventAssignments",
}
_ATTRIBUTES = """
    id name metaid sboTerm level version units substanceUnits timeUnits volumeUnits areaUnits lengthUnits extentUnits
    spatialSizeUnits conversionFactor kind exponent scale multiplier offset spatialDimensions size outside constant
    compartmentType speciesType compartment initialAmount initialConcentration hasOnlySubstanceUnits boundaryCondition
    charge value symbol variable reversible fast species stoichiometry useValuesFromTriggerTime initialValue persistent
"""
_KNOWN_ATTRIBUTES = frozenset(_ATTRIBUTES.split())


class Refusal(Exception):
    """Says what is wrong with the file, and the remedy. The caller adds the file's name."""


def unsupported(what: str, remedy: str) -> NoReturn:
    """Refuse valid SBML that has no translation."""
    raise Refusal(f"{what}, which is not supported. {remedy}")


def invalid(what: str) -> NoReturn:
    """Refuse a file that breaks SBML's own rules."""
    raise Refusal(f"{what}. Correct the file, or export it again from the program that made it.")


def read_document(text: str) -> tuple[Element, int]:
    """Return the checked <model> and the file's Level. The tags of SBML and MathML lose their namespaces."""
    root = _parse(text)
    if root.tag != "sbml":
        raise Refusal(f"it is XML, but starts with {shown(root.tag)} and not <sbml>. Give the model's SBML file.")
    level = root.get("level", "").strip()
    if level not in ("2", "3"):
        unsupported(f"it is SBML Level {shown(level)}", "Convert it to Level 2 or 3.")
    _check(root)
    model = root.find("model")
    if model is None:
        invalid("it has no <model>")
    return model, int(level)


def _parse(text: str) -> Element:
    """Parse the XML within limits on its size. A document type is refused, so there is nothing to expand or fetch."""
    parser, builder = expat.ParserCreate(namespace_separator=" "), TreeBuilder()
    depth = count = 0

    def tag(name: str) -> str:
        space, _, local = name.rpartition(" ")
        return local if _CORE.fullmatch(space) else name

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > DEEPEST:
            raise Refusal(f"line {parser.CurrentLineNumber} is nested more than {DEEPEST} deep. Flatten it.")
        if count > MOST_ELEMENTS:
            raise Refusal(f"it has more than {MOST_ELEMENTS:,} elements. Give a smaller model.")
        builder.start(tag(name), {tag(key): value for key, value in attributes.items()})

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag(name))

    def document_type(*_: object) -> None:
        unsupported("it has a DOCTYPE, where entities are declared", "SBML needs none: remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, document_type
    parser.buffer_text = True
    stripped = text.lstrip()
    try:
        parser.Parse(stripped.encode(errors="replace").decode(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(stripped))
        invalid(f"line {line} is not valid XML ({expat.ErrorString(error.code)})")
    return builder.close()


def _check(element: Element) -> None:
    """Refuse unknown attributes and elements, here and below, and those that make the model no ODE."""
    for key in element.attrib:
        if " " in key and not key.endswith((" required", " schemaLocation")):
            _check_package(key)
        elif " " not in key and key not in _KNOWN_ATTRIBUTES:
            invalid(f"{label(element)} has the unknown attribute {shown(key)}")
    if element.tag == "reaction" and flag(element, "fast", False):
        unsupported(f"{label(element)} is a fast reaction", "Give it a rate, or solve its equilibrium in a rule.")
    seen = set()
    for child in element:
        if " " in child.tag:
            _check_package(child.tag)
        elif child.tag == "algebraicRule":
            unsupported("it has an algebraic rule", "Solve it for one variable, as an assignment rule.")
        elif child.tag not in ("notes", "annotation"):
            if child.tag not in _CHILDREN.get(element.tag, "").split():
                invalid(f"{label(element)} holds the unknown element {shown(child.tag)}")
            if child.tag in seen and not element.tag.startswith("listOf"):
                invalid(f"{label(element)} has more than one <{child.tag}>")
            seen.add(child.tag)
            if child.tag not in ("math", "message"):
                _check(child)


def _check_package(name: str) -> None:
    """Refuse a tag or attribute of another namespace, unless it belongs to a package without mathematics."""
    package = _PACKAGE.fullmatch(name.rpartition(" ")[0])
    if not package:
        invalid(f"it has {shown(name, 120)}, which is not SBML, outside an annotation")
    if package[1] not in _WITHOUT_MATHEMATICS:
        remedy = "Flatten the model first." if package[1] in ("comp", "arrays") else "Only core SBML is read."
        unsupported(f"it uses the SBML package {shown(package[1])}", remedy)


def items(element: Element | None, listing: str) -> Iterator[Element]:
    """Yield the entries of one of the element's lists, such as "listOfSpecies"."""
    if element is not None:
        kinds = _CHILDREN[listing].split()
        yield from (item for item in element.iterfind(f"{listing}/*") if item.tag in kinds)


def label(element: Element) -> str:
    """Name an element for a message, as in: the rate rule 'S'."""
    name = next((element.get(key) for key in ("id", "variable", "symbol", "species") if element.get(key)), "")
    words = re.sub("[A-Z]", lambda capital: " " + capital[0].lower(), element.tag)
    return f"the {words} {shown(name)}" if name else f"<{element.tag}>"


def required(element: Element, key: str) -> str:
    """Return an attribute that must be there."""
    value = element.get(key, "").strip()
    if not value:
        invalid(f"{label(element)} has no '{key}'")
    return value


def flag(element: Element, key: str, default: bool) -> bool:
    """Return an attribute that is true or false."""
    text = element.get(key, str(default).lower()).strip()
    if text not in ("true", "1", "false", "0"):
        invalid(f"{label(element)} has {key}={shown(text)}, which is neither true nor false")
    return text in ("true", "1")


def as_number(text: str, where: str) -> float:
    """Read a number as XML writes it. `where` names its owner in the message."""
    if not _NUMBER.fullmatch(text.strip()):
        invalid(f"{where} has {shown(text)} for a number")
    return float(text)


def attribute(element: Element, key: str) -> float | None:
    """Return a numeric attribute, or None if it is missing or NaN, which some programs write for a missing value."""
    value = as_number(element.get(key, "nan"), label(element))
    return None if math.isnan(value) else value


def formula(element: Element | None) -> Element | None:
    """Return what the element's <math> holds. Level 3 allows nothing there, and the element then has no effect."""
    content = [] if element is None else element.findall("math/*")
    if element is not None and len(content) > 1:
        invalid(f"{label(element)} has more than one expression")
    return content[0] if content else None
