"""The printer's style for LaTeX. Terms and factors stay in the order in which they were written."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import ClassVar

from dengue_fast._language.printing import PlainStyle, Precedence, Printed
from dengue_kernels.symbolic.graph import Node

# Functions with a notation of their own: a template for their arguments, and how tightly the result binds.
_NOTATIONS = {
    "sqrt": (r"\sqrt{{{0}}}", Precedence.POWER),
    "abs": (r"\left|{0}\right|", Precedence.ATOM),
    "floor": (r"\left\lfloor {0}\right\rfloor", Precedence.ATOM),
    "ceil": (r"\left\lceil {0}\right\rceil", Precedence.ATOM),
    "log10": (r"\log_{{10}}\left({0}\right)", Precedence.ATOM),
    "where": (
        r"\begin{{cases}} {1} & \text{{if }} {0} \\ {2} & \text{{otherwise}} \end{{cases}}",
        Precedence.COMPARISON,
    ),
}
_WITHOUT_COMMAND = ("sign", "expit", "mod", "asin", "acos", "atan")  # LaTeX has none of these names.


def upright(word: str) -> str:
    """Return a word or a label in upright type. Signs that LaTeX would act on are left out."""
    return r"\mathrm{" + re.sub(r"[^\w+.,<>=/-]", " ", word).replace("_", r"\_") + "}"


class LatexStyle(PlainStyle):
    """The notation of a paper: Greek letters, subscripts, fractions, and products without a sign."""

    brackets = r"\left({}\right)"
    power = "{{{}}}^{{{}}}"
    signs: ClassVar[Mapping[str, str]] = {
        "or": r"\text{ or }",
        "and": r"\text{ and }",
        "lt": "<",
        "le": r"\le",
        "eq": "=",
        "ne": r"\ne",
    }
    mirrored_signs: ClassVar[Mapping[str, str]] = {}
    exponent_precedence = Precedence.OR  # A raised exponent needs no brackets.
    added_term_precedence = Precedence.PRODUCT

    def name(self, name: str) -> str:
        """Write a letter with subscripts as mathematics, and a word in upright type."""
        import sympy  # It is slow to import.

        if "[" in name:
            bare, _, subscripts = name.removesuffix("]").partition("[")
            written = (each if each.isdigit() else upright(each) for each in subscripts.split(","))
            return f"{{{self.name(bare)}}}_{{{','.join(written)}}}"
        stem = sympy.latex(sympy.Symbol(name.partition("_")[0]))
        if re.fullmatch(r"[A-Za-z]{2,}", stem) or name.startswith("_"):
            return upright(name)
        return str(sympy.latex(sympy.Symbol(name)))

    def number(self, value: float) -> Printed:
        digits, _, exponent = f"{value:.7g}".partition("e")
        text = rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
        if value < 0:
            return Printed(text, Precedence.NEGATIVE)
        return Printed(text, Precedence.PRODUCT if exponent else Precedence.ATOM)

    def product(self, left: Printed, right: Printed) -> Printed:
        """Write factors side by side, with equal ones gathered into powers, and a dot only before a number."""
        if left.precedence == Precedence.NEGATIVE and left != right:
            unsigned = Printed(left.text.removeprefix("-"), Precedence.PRODUCT)
            return Printed("-" + self.product(unsigned, right).text, Precedence.NEGATIVE)
        exponents = Counter(dict(left.factors or [(left, 1)])) + Counter(dict(right.factors or [(right, 1)]))
        text, *others = [
            self.operand(factor, Precedence.PRODUCT) if exponent == 1 else self.raised(factor, str(exponent)).text
            for factor, exponent in exponents.items()
        ]
        for other in others:
            text += rf" \cdot {other}" if other[0].isdigit() else rf" \, {other}"
        return Printed(text, Precedence.PRODUCT, tuple(exponents.items()))

    def quotient(self, top: Printed, bottom: Printed) -> Printed:
        return Printed(rf"\frac{{{top.text}}}{{{bottom.text}}}", Precedence.POWER)

    def call(self, function: str, args: list[Printed]) -> Printed:
        """Typeset a call, in the function's own notation if it has one, as a square root does."""
        texts = [arg.text for arg in args]
        if function in _NOTATIONS:
            template, precedence = _NOTATIONS[function]
            return Printed(template.format(*texts), precedence)
        command = rf"\operatorname{{{function}}}" if function in _WITHOUT_COMMAND else rf"\{function}"
        return Printed(command + self.brackets.format(", ".join(texts)), Precedence.ATOM)


def latex(node: Node) -> str:
    """Return the expression as LaTeX, for use in math mode."""
    return LatexStyle().write(node)
