"""The keys under [continuation], for the task `bifurcations`."""

from typing import Annotated

from pydantic import Field

from dengue_fast._files.schema import Section

_Value = float | str  # Text is an expression of numbers, such as "1/365".


class ContinuationKeys(Section):
    along: str
    between: list[_Value]
    at: list[_Value] = []
    cycles: bool = True
    doublings: Annotated[int, Field(ge=0, le=8)] = 2
    checks: Annotated[int, Field(ge=6, le=1000)] = 12
    starts: Annotated[int, Field(ge=1, le=10**5)] | None = None
