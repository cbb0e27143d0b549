"""A report as plain text or Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tabulate import tabulate

from dengue_fast._equilibria.threshold import Threshold
from dengue_fast._report.findings import Equilibrium, Findings


def render(report: Findings, style: str) -> str:
    """`style` is one of tabulate's formats."""

    def table(rows: Iterable[Sequence[Any]], headers: Sequence[str]) -> str:
        return tabulate([[_shown(cell) for cell in row] for row in rows], headers, style, disable_numparse=True)

    parts = [f"Model: {report.model}"]
    if report.R0 is not None:
        averaged = (
            "" if report.R0_averaged is None else f" (periodic; {_shown(report.R0_averaged)} from averaged rates)"
        )
        parts.append("R0 does not exist here." if math.isnan(report.R0) else f"R0 = {_shown(report.R0)}{averaged}")
    if report.threshold and not math.isnan(report.threshold.value):
        parts.append(_threshold(report.threshold, report.parameters[report.threshold.parameter]))
    if report.equilibria:
        kinds = [f"{place}: {each.kind}" for place, each in enumerate(report.equilibria, 1)]
        parts.append(table(_equilibrium_rows(report.equilibria), ["Equilibria", *kinds]))
        for kind, each in zip(kinds, report.equilibria):
            parts.append("\n".join([f"Equilibrium {kind}", *(f"- {line}" for line in _details(each))]))
    elif report.disease_free and not any(map(math.isnan, report.disease_free.values())):
        parts.append(table(report.disease_free.items(), ["State", "Disease-free value"]))
    ranked = sorted(
        (item for item in report.sensitivity.items() if not math.isnan(item[1])), key=lambda item: -abs(item[1])
    )
    if ranked:
        rows = [(name, report.parameters[name], f"{round(index, 5) + 0.0:+.5f}") for name, index in ranked]
        parts.append(table(rows, ["Parameter", "Value", "Sensitivity of R0"]))
    return "\n\n".join([*parts, *(f"Note: {note}" for note in report.notes)])


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        return f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _threshold(found: Threshold, now: float) -> str:
    text = f"R0 = 1 at {found.parameter} = {_shown(found.value)} (it is {_shown(now)} now)."
    if found.direction:
        text += f" The bifurcation there is {found.direction}."
    if found.fold:
        text += (
            f"\nThe fold is at {found.parameter} = {_shown(found.fold.value)}, where R0 = {_shown(found.fold.R0)}."
            " A control must go that far to end an infection that is established."
        )
    return text


def _equilibrium_rows(listed: list[Equilibrium]) -> Iterator[list[Any]]:
    for state in listed[0].state:
        yield [state, *(each.state[state] for each in listed)]
    yield ["growth rate", *(each.growth_rate for each in listed)]
    yield ["stable", *(each.stable for each in listed)]


def _details(each: Equilibrium) -> Iterator[str]:
    def joined(values: Iterable[Any]) -> str:
        return ", ".join(_shown(complex(value)) for value in values)

    yield f"Eigenvalues: {joined(each.eigenvalues)}"
    if routh := each.routh_hurwitz:
        yield f"Characteristic polynomial, highest power first: {joined(routh['coefficients'])}"
        yield f"Routh-Hurwitz test {'passes' if routh['stable'] else 'fails'}: {joined(routh['first_column'])}"
    if test := each.compound_test:
        yield (
            f"Compound test {'passes' if test['stable'] else 'fails'}: trace {test['trace']:.6g}, determinant "
            f"{test['determinant']:.6g}, determinant of the second additive compound {test['compound_determinant']:.6g}"
        )
