"""Answers that concern samples, loops and errors rather than models."""

from pydantic import Field

from loopid.reports.base import Real, Reason, Report
from loopid.reports.health import Status


class Receipt(Report):
    """What became of some samples. A duplicate is at or before the loop's latest time."""

    accepted: int
    duplicates: int


class LoopSummary(Report):
    """A line of the plant's list. `samples` and `as_of` are current; the rest is as last judged."""

    id: str
    samples: int = 0
    as_of: Real = None
    frozen: bool = False
    status: Status = "warming_up"
    reason: Reason | None = Field(default=None, description="The first reason, if there is one.")
    fit: Real = Field(default=None, description="Simulation fit, in per cent.")


class LoopPage(Report):
    loops: list[LoopSummary]
    total: int = Field(description="How many loops pass the filters.")
    offset: int
    limit: int


class Problem(Report):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = Field(default=None, description="The part of the request at fault.")
