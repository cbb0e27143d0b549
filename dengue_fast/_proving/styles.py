"""How names, numbers and formulas are written in a proof, in plain text and in LaTeX."""

from collections.abc import Iterable, Sequence

from dengue_fast._language.typesetting import latex
from dengue_kernels.symbolic.graph import symbol

_LATEX_SIGNS = {"<=": r"\le", ">=": r"\ge", "′": "'", "ε": r"\varepsilon"}
_LATEX_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"}
_LATEX_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}


class TextStyle:
    _times = "\u00a0"  # A space at which no line breaks.

    def math(self, formula: str) -> str:
        return formula.replace(" = ", "\u00a0=\u00a0").replace(" / ", "\u00a0/\u00a0")

    def name(self, name: str) -> str:
        return name

    def prose(self, text: str) -> str:
        """Return a user's text on one line, without control characters."""
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())

    def code(self, value: object) -> str:
        return self.prose(str(value))

    def sign(self, sign: str) -> str:
        return sign

    def formula(self, text: str) -> str:
        return text.replace("′", "'").replace("ε", "epsilon")

    def number(self, value: float) -> str:
        return f"{value:.6g}"

    def divisor(self, value: float) -> str:
        return f"({self.number(value)})" if " " in self.number(value) else self.number(value)

    def logarithm(self, argument: str) -> str:
        return f"log\u00a0{argument}"

    def _power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def monomial(self, factors: Iterable[tuple[str, int]]) -> str:
        return self._times.join(self.name(n) if p == 1 else self._power(self.name(n), p) for n, p in factors)

    def sum(self, terms: Sequence[tuple[float, str]]) -> str:
        """Write a sum of weights times texts. An empty text stands for 1."""
        parts = []
        for weight, text in terms:
            size = self.number(abs(weight))
            parts += [
                "-" if weight < 0 else "+",
                text if size == "1" and text else self._times.join(filter(None, [size, text])),
            ]
        return " ".join(parts).removeprefix("+ ") or "0"


class LatexProofStyle(TextStyle):
    _times = r"\,"

    def math(self, formula: str) -> str:
        return f"${formula}$"

    def name(self, name: str) -> str:
        return latex(symbol(name))

    def prose(self, text: str) -> str:
        return "".join(_LATEX_ESCAPES.get(character, character) for character in super().prose(text))

    def code(self, value: object) -> str:
        return rf"\texttt{{{self.prose(str(value))}}}"

    def sign(self, sign: str) -> str:
        return _LATEX_SIGNS.get(sign, sign)

    def formula(self, text: str) -> str:
        for plain, typeset in _LATEX_SIGNS.items():
            text = text.replace(plain, typeset)
        return text

    def number(self, value: float) -> str:
        digits, _, exponent = super().number(value).partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def logarithm(self, argument: str) -> str:
        return rf"\log {argument}"

    def _power(self, base: str, exponent: int) -> str:
        return f"{{{base}}}^{{{exponent}}}"
