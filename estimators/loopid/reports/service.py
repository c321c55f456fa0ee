"""Answers that concern samples, loops and errors rather than models."""

from typing import Literal

from pydantic import Field

from loopid.reports.base import Real, Reason, Report
from loopid.reports.health import HealthReport, Status
from loopid.reports.model import ModelReport
from loopid.reports.performance import PerformanceReport, Verdict
from loopid.reports.process import Comparison, Event, Graded, ProcessReport
from loopid.specs.loop import Labels, ProcessKind

# The order of a server's list of loops. `name` reads the numbers in an id as numbers. `urgency` is
# `priority`, with the loops that need attention first. From `priority` to `status`, the worst lead.
Sort = Literal[
    "id", "name", "priority", "urgency", "verdict", "grade", "status", "gain", "lag", "dead_time"
]
# The loops that it can be narrowed to. `test` and `down` stand in place of a verdict here.
Show = Literal[
    Verdict,
    "test",
    "down",
    "needs_attention",
    "changed",
    "stale",
    "trusted",
    "untrusted",
    "usable",
    "not_usable",
]
# The type of the one problem that does not promise that nothing has changed.
UNCONFIRMED = "urn:loopid:unconfirmed"


class Receipt(Report):
    """What became of the samples of one call or request.

    `duplicates` counts those at or before the loop's latest time, which were not applied. That is
    harmless after a resend. Otherwise data were dropped: samples share a stamp, of which only the
    first is kept, or they are out of order, or the clock has gone back. The loop's health says
    which, under `duplicate_times`, once it is more than a few.

    `accepted` counts the rest, with any that have missing values.
    """

    accepted: int
    duplicates: int


class Acknowledgement(Receipt):
    """A stream's answer to samples of one loop that asked for θ.

    The figures are those of the loop's `ModelReport` and `CovarianceReport`. The last three are of
    its latest sample: the `prediction` of y, made before y was seen; y less that; and the deviation
    expected of the difference. What is unknown is None, as those three are while that sample waits
    for the next few, which show whether it is a spike.
    """

    names: list[str] | None = Field(default=None, description="Of the entries of θ.")
    theta: list[float | None] | None = None
    std: list[float | None] | None = Field(default=None, description="The standard errors of θ.")
    p_diagonal: list[float | None] | None = Field(default=None, description="The diagonal of P.")
    dc_gain: float | dict[str, float | None] | None = None
    nk: int | list[int] | None = Field(default=None, description="The delays, in samples.")
    prediction: float | None = None
    innovation: float | None = None
    innovation_std: float | None = None


class ScanAcknowledgement(Receipt):
    """A stream's answer to a scan that asked for θ.

    It has the figures of an `Acknowledgement` as columns: entry i of each list is of the scan's
    loop i. `accepted` and `duplicates` are of the whole scan.
    """

    names: list[list[str] | None] = []
    theta: list[list[float | None] | None] = []
    std: list[list[float | None] | None] = []
    p_diagonal: list[list[float | None] | None] = []
    dc_gain: list[float | dict[str, float | None] | None] = []
    nk: list[int | list[int] | None] = []
    prediction: list[float | None] = []
    innovation: list[float | None] = []
    innovation_std: list[float | None] = []


class LoopSummary(Graded):
    """One line of a server's list of loops.

    `samples` and `as_of`, the time of the latest, are current. The rest is as last judged.
    `status`, `reason` and `fit` are from the recursive model's health. `trusted`, `usable` and the
    fields from `doubt` to `baseline` are the process model's, with `lag` and `dead_time` in
    seconds. Those from `verdict` on are from the loop's `PerformanceReport`.
    """

    id: str
    labels: Labels = Labels()
    area: str | None = Field(default=None, description="From the spec's `about`.")
    samples: int = 0
    as_of: Real = None
    silent_since: Real = Field(
        default=None,
        description="When a stale loop's last sample came, on the server's clock; null if that was "
        "before the server started.",
    )
    frozen: bool = False
    status: Status = "warming_up"
    reason: Reason | None = Field(default=None, description="The first reason, if there is one.")
    fit: Real = Field(default=None, description="Simulation fit, in per cent.")
    doubt: Reason | None = Field(default=None, description="The first reason not to trust it.")
    kind: ProcessKind | None = None
    gain: Real = None
    lag: Real = Field(default=None, description="The sum of the time constants.")
    dead_time: Real = None
    process_as_of: Real = Field(default=None, description="The latest sample that they take in.")
    changed_at: Real = None
    baseline: Comparison | None = None
    verdict: Verdict = "unknown"
    finding: Reason | None = Field(default=None, description="Its evidence and the next action.")
    priority: float = Field(default=0.0, description="From 0 to 100; the highest is most urgent.")
    manual_share: Real = None
    saturated_share: Real = None
    mean_absolute_error: Real = None
    travel_per_hour: Real = None
    reversals_per_hour: Real = None
    harris_index: Real = None
    oscillation_period: Real = Field(default=None, description="In seconds.")
    stiction: Real = Field(default=None, description="In u's units.")
    performance_as_of: Real = Field(default=None, description="The latest sample judged.")


class LoopPage(Report):
    """One page of a server's list of loops.

    `loops` holds up to `limit` of the `total`, after the first `offset` have been skipped. For the
    next page, ask again with `offset` raised by `limit`.
    """

    loops: list[LoopSummary]
    total: int = Field(description="How many loops pass the filters.")
    offset: int
    limit: int
    tally: dict[str, int] | None = Field(
        default=None, description="If asked for: how many loops there are, by `all` and `show`."
    )
    areas: list[str] | None = Field(default=None, description="With the tally: the loops' areas.")


class Estimates(Report):
    """The recursive models of many loops, as columns: entry i of each list is of `loops[i]`.

    The figures are those of each loop's `ModelReport` and `CovarianceReport`, with every
    acknowledged sample in them. `status` is as last judged. For a loop that does not exist, every
    entry is None. `pandas.DataFrame(dict(estimates))` makes a table of it.
    """

    loops: list[str]
    status: list[Status | None]
    samples: list[int | None]
    as_of: list[float | None]
    names: list[list[str] | None] = Field(description="Of the entries of θ.")
    theta: list[list[float | None] | None]
    std: list[list[float | None] | None] = Field(description="The standard errors of θ.")
    p_diagonal: list[list[float | None] | None] = Field(description="The diagonal of P.")
    dc_gain: list[float | dict[str, float | None] | None]


class Update(Report):
    """A message of a subscription: the present state of the loop whose id is `loop`.

    Only a subscription to named loops gets the full reports `model`, `health`, `process` and
    `performance`. Otherwise they are null, and `summary` has the main figures.
    """

    loop: str
    summary: LoopSummary | None = Field(default=None, description="null if there is no such loop.")
    model: ModelReport | None = None
    health: HealthReport | None = None
    process: ProcessReport | None = None
    performance: PerformanceReport | None = None
    events: list[Event] = Field(default=[], description="Those not yet sent on this socket.")


class Problem(Report):
    """The body of a server's answer to a request that failed, as RFC 9457 has it.

    `status` is the HTTP status, and `detail` says what was wrong. Nothing has changed, unless
    `type` is `urn:loopid:unconfirmed`: the request may then have been carried out.
    """

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = Field(default=None, description="The part of the request at fault.")
