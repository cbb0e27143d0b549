"""A paper's claims, each judged against what we compute."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from tabulate import tabulate

from dengue_fast import matches


class Claim(NamedTuple):
    """A row of the table: what is claimed, the paper's value, ours, and whether they agree."""

    subject: str
    paper: str
    ours: str
    verdict: str = ""


def judged(subject: str, paper: str, ours: str, agrees: bool) -> Claim:
    """Return a claim with its verdict."""
    return Claim(subject, paper, ours, "agrees" if agrees else "differs")


def number(subject: str, paper: float, ours: float, within: float = 0.0, digits: int = 7) -> Claim:
    """Judge a number in the paper, which agrees if ours is `within` this distance."""
    return judged(subject, f"{paper:.10g}", f"{ours:.{digits}g}", abs(ours - paper) <= within)


def word(subject: str, paper: str, ours: str) -> Claim:
    """Judge a statement in the paper, which agrees if ours is the same."""
    return judged(subject, paper, ours, ours == paper)


def category(subject: str, paper: str, ours: xr.DataArray) -> Claim:
    """Judge the claim that every outcome or verdict in `ours` is the one that the paper names."""
    found = [name for name in ours.attrs["flag_meanings"].split() if matches(ours, name).any()]
    return word(subject, paper, ", ".join(found))


def trend(subject: str, paper: str, ours: xr.DataArray) -> Claim:
    """Judge the claim that a series "rises" or "falls" at every step."""
    steps = np.diff(ours) * {"rises": 1, "falls": -1}[paper]
    return judged(subject, paper, f"{ours[0].item():.7g} to {ours[-1].item():.7g}", bool((steps > 0).all()))


def finding(subject: str, *ours: float, digits: int = 7) -> Claim:
    """Return a row for numbers of ours on which the paper is silent."""
    return Claim(subject, "", ", ".join(f"{value:.{digits}g}" for value in ours))


def table(claims: Iterable[Claim]) -> str:
    """Lay the claims out as a Markdown table."""
    return tabulate(list(claims), ["Claim", "Paper", "Ours", "Verdict"], "github", disable_numparse=True)
