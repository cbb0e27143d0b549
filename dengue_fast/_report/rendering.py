"""A report as plain text or Markdown."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from tabulate import tabulate

from dengue_fast._bifurcations.threshold import Threshold
from dengue_fast._loading.display import prose
from dengue_fast._report import folding
from dengue_fast._report.findings import Equilibrium, Findings
from dengue_fast._tolerances import NEUTRAL_EIGENVALUE

if TYPE_CHECKING:
    from dengue_fast._formulas.results import Formulas, R0Check

_APPROXIMATION_GAP = 0.05  # A formula that neglects a small rate may be off by this share.
_WIDTH = 120  # Characters in a line of plain text.
_MOST_COLUMNS = 5  # Of equilibria, in one table.
_MOST_EIGENVALUES = 12  # With more, only the leading ones are shown, and tests give only their verdicts.


class _ReportText:
    """Paragraphs, lists and tables. All that is put on it stays text in Markdown, whatever a model file says."""

    def __init__(self, markdown: bool) -> None:
        self.markdown = markdown
        self.parts: list[str] = []

    def _text(self, text: str) -> str:
        """Escape whatever Markdown would act on, if that is the format."""
        return prose(text) if self.markdown else text

    def add(self, text: str, items: Iterable[str] = ()) -> None:
        """Add a paragraph, with a list of items under it.

        Only the items are wrapped, so that a program can search the paragraph for a phrase.
        """
        lines = [f"- {self._text(item)}" for item in items]
        if not self.markdown:
            lines = [_wrapped(line) for item in lines for line in item.split("\n")]
        self.parts.append("\n".join([self._text(text), *lines]))

    def table(self, rows: Iterable[Sequence[Any]], headers: Sequence[str]) -> None:
        """Add a table."""
        head, *body = ([self._text(_formatted(cell)) for cell in row] for row in (headers, *rows))
        self.parts.append(tabulate(body, head, "github" if self.markdown else "simple", disable_numparse=True))


def _wrapped(line: str) -> str:
    """Wrap one line of plain text, and indent the lines that continue it."""
    return textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def render(report: Findings, markdown: bool) -> str:
    """Return the whole text of a report."""
    page = _ReportText(markdown)
    page.add(f"Model: {report.model}")
    _add_r0(page, report)
    if report.new_infections:
        page.add("New infections, as derived from the equations:", folding.term_lines(report.new_infections))
    if report.definitions:
        page.add("where", (f"{name} = {text}" for name, text in report.definitions.items()))
    if report.threshold and not math.isnan(report.threshold.value):
        page.add(_threshold_text(report.threshold, folding.range_of(report.threshold.parameter, report.parameters)[0]))
    if report.equilibria:
        _add_equilibria(page, report.equilibria)
        if report.complete:
            page.add("An exact count shows that there is no other non-negative equilibrium.")
    elif report.disease_free and not all(map(math.isnan, report.disease_free.values())):
        page.table(_state_rows([report.disease_free]), ["State", "Disease-free value"])
    _add_sensitivities(page, report)
    if report.formulas and report.formulas.text:
        _add_formulas(page, report.formulas)
    if report.R0_check:
        _add_check(page, report.R0_check)
    for note in report.notes:
        page.add(f"Note: {folding.with_lists_folded(note)}")
    return "\n\n".join(page.parts)


def _add_r0(page: _ReportText, report: Findings) -> None:
    """Add R0, and those of its variants that the model has."""
    if report.R0 is not None:
        averaged = (
            "" if report.R0_averaged is None else f" (periodic; {_formatted(report.R0_averaged)} from averaged rates)"
        )
        page.add("R0 does not exist here." if math.isnan(report.R0) else f"R0 = {_formatted(report.R0)}{averaged}")
    if report.R0_strains and not any(map(math.isnan, report.R0_strains.values())):
        page.add("Each on its own: " + "; ".join(f"{name}, {_formatted(r0)}" for name, r0 in report.R0_strains.items()))
    if report.R0_initial is not None and not math.isnan(report.R0_initial):
        page.add(f"That, and all below, is for the final equations. At time 0, R0 = {_formatted(report.R0_initial)}.")


def _add_equilibria(page: _ReportText, equilibria: list[Equilibrium]) -> None:
    """Add tables of the equilibria, and then the details of each.

    Of those that differ only in the order of an index's labels, as with serotypes that are alike, the first is shown.
    """
    groups = folding.groups_of_permutations([{**each.state, "@growth": each.growth_rate} for each in equilibria])
    shown = [equilibria[places[0]] for places in groups]
    kinds = [f"{places[0] + 1}: {each.kind}" for places, each in zip(groups, shown)]
    for first in range(0, len(kinds), _MOST_COLUMNS):
        some = slice(first, first + _MOST_COLUMNS)
        page.table(_equilibrium_rows(shown[some]), ["Equilibria", *kinds[some]])
    for kind, each, (_, *others) in zip(kinds, shown, groups):
        details = list(_stability_details(each))
        present = folding.present_elements(each.state) if len(each.state) > folding.MOST_STATE_ROWS else ""
        if present:
            details.insert(0, f"Above 0: {present}")
        if others:
            details.append(f"The same, with the labels in another order: {', '.join(str(at + 1) for at in others)}")
        page.add(f"Equilibrium {kind}", details)


def _add_sensitivities(page: _ReportText, report: Findings) -> None:
    """Add the table of R0's sensitivity indices, the largest first."""
    ranked, left_out = folding.ranked_sensitivities(report.sensitivity)
    rows = []
    for name, index in ranked:
        low, high = folding.range_of(name, report.parameters)
        heading = name if name in report.parameters else f"{name}, all together"
        value = low if low == high else f"{low:.4g} to {high:.4g}"
        rows.append((heading, value, f"{index:+z.5f}"))
    if rows:
        page.table(rows, ["Parameter", "Value", "Sensitivity of R0"])
    if left_out:
        page.add(f"{left_out:,} elements with smaller indices are left out here. The JSON has them.")


def _add_formulas(page: _ReportText, formulas: Formulas) -> None:
    """Add the closed forms: typeset in Markdown, and else as text with R0 in LaTeX."""
    page.parts.append(f"$$\n{formulas.latex}\n$$" if page.markdown else formulas.text)
    if len(formulas.strains) > 1 and page.markdown:
        page.add("The strains, in order:", (", ".join(strain.states) for strain in formulas.strains))
    if formulas.R0_latex and not page.markdown:
        page.add(f"In full, as LaTeX:\n  R_0 = {formulas.R0_latex}")


def _add_check(page: _ReportText, check: R0Check) -> None:
    """Add the verdict on a user's formula for R0, and for a wrong one, how it differs."""
    if check.agrees != "neither":
        what = "R0" if check.agrees == "R0" else "the square of R0, the number from host to host"
        page.add(f"The formula is {what}: they agree at all {check.points} parameter points tried.")
        return
    crossing = {
        True: "They still cross 1 together, so it serves as a threshold.",
        False: "They do not cross 1 together, so it is no threshold either.",
        None: "Whether they cross 1 together is undecided: R0 = 1 was not reached.",
    }
    point = ", ".join(f"{name} = {_formatted(value)}" for name, value in check.point.items())
    findings = [f"It is {check.relation}."] if check.relation else []
    findings += [
        crossing[check.same_threshold],
        f"They differ most at {point}. There it is {_formatted(check.formula)}, and R0 is {_formatted(check.R0)}.",
    ]
    for power, what in ((1, "R0"), (2, "the square of R0")):
        gap = abs(check.formula / check.R0**power - 1) if check.R0 > 0 else math.inf
        if gap < _APPROXIMATION_GAP:
            findings.append(f"That is within {100 * gap:.2g}% of {what}, so it may be meant as an approximation.")
    page.add(f"The formula is neither R0 nor its square, over {check.points} parameter points.", findings)


def _formatted(value: Any) -> str:
    """Write a number, a truth value or a text as a report shows it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        return f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _threshold_text(found: Threshold, now: float) -> str:
    """Say where R0 is 1, and how far a control must go. `now` is the parameter's present value."""
    text = f"R0 = 1 at {found.parameter} = {_formatted(found.value)} (it is {_formatted(now)} now)."
    if found.direction:
        text += f" The bifurcation there is {found.direction}."
    if found.fold:
        value, r0 = _formatted(found.fold.value), _formatted(found.fold.R0)
        text += f"\nThe fold is at {found.parameter} = {value}, where R0 = {r0}."
    end = found.end
    if end and end.kind == "fold" and found.fold and end.value == found.fold.value:
        text += " A control must go that far to end an infection that is established."
    elif end and (found.fold or end.kind != "transcritical"):
        text += (
            f"\nAn infection that is established ends in a {end.name} at {found.parameter} = {_formatted(end.value)}, "
            f"where R0 = {_formatted(end.R0)}. A control need go no further."
        )
    return text


def _state_rows(points: list[dict[str, float]]) -> Iterator[list[Any]]:
    """Yield a table's row for each state, with its value at each point. A counter that keeps growing has none."""
    for heading, values in folding.state_rows(points):
        yield [heading, *("counts on" if math.isnan(value) else value for value in values)]


def _equilibrium_rows(listed: list[Equilibrium]) -> Iterator[list[Any]]:
    """Yield the rows of a table that has a column for each equilibrium."""
    yield from _state_rows([each.state for each in listed])
    yield ["growth rate", *(each.growth_rate for each in listed)]
    yield ["stable", *("neutral" if _is_neutral(each) else each.stable for each in listed)]
    if any(each.invasion_number is not None for each in listed):
        yield ["invasion number", *("" if each.invasion_number is None else each.invasion_number for each in listed)]


def _is_neutral(each: Equilibrium) -> bool:
    """Return whether the growth rate is 0, to within the rounding error of the eigenvalues."""
    if not each.eigenvalues or math.isnan(each.growth_rate):
        return False
    return abs(each.growth_rate) <= NEUTRAL_EIGENVALUE * max(map(abs, each.eigenvalues))


def _stability_details(each: Equilibrium) -> Iterator[str]:
    """Yield a line on the eigenvalues, and lines on each test of stability that applies."""

    def joined(values: Iterable[Any]) -> str:
        return ", ".join(_formatted(complex(value)) for value in values)

    routh, count = each.routh_hurwitz, len(each.eigenvalues)
    if count > _MOST_EIGENVALUES:
        leading = each.eigenvalues[: _MOST_EIGENVALUES // 3]
        yield f"Leading eigenvalues, of {count:,}: {joined(leading)}"
    else:
        yield f"Eigenvalues: {joined(each.eigenvalues)}"
    if routh and count > _MOST_EIGENVALUES:
        yield f"Routh-Hurwitz test {'passes' if routh['stable'] else 'fails'}"
    elif routh:
        yield f"Characteristic polynomial, highest power first: {joined(routh['coefficients'])}"
        yield f"Routh-Hurwitz test {'passes' if routh['stable'] else 'fails'}: {joined(routh['first_column'])}"
    test = each.compound_test
    if test:
        yield (
            f"Compound test {'passes' if test['stable'] else 'fails'}: trace {test['trace']:.6g}, determinant "
            f"{test['determinant']:.6g}, determinant of the second additive compound {test['compound_determinant']:.6g}"
        )
