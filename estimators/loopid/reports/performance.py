"""How well a loop does: its verdict, its controller and its valve; and the same across a plant."""

from datetime import date
from typing import Literal

from pydantic import Field

from loopid.reports.base import Interval, Real, Reason, Report

Verdict = Literal[
    "good",
    "manual",
    "saturated",
    "sensor",
    "valve",
    "aggressive",
    "sluggish",
    "disturbed",
    "oscillating",
    "unknown",
]


class ControllerEstimate(Report):
    """The PID settings that explain the controller's output, in the ideal form on sp − y.

    That form is Kc(1 + 1/(Ti s) + Td s). The gain is signed and in raw units, and times are
    seconds. Most control systems show the gain in per cent of span: `Loop.tune` converts it.
    """

    kc: Interval = Field(description="Units of u per unit of sp − y.")
    ti: Interval | None = Field(description="null if no integral action shows.")
    td: Interval | None = Field(
        description="Its value is 0 if no derivative action shows; null if the data cannot tell."
    )
    action: Literal["direct", "reverse"] = Field(
        description="A direct-acting controller raises its output when the measurement rises."
    )
    setpoint_weight: Interval | None = Field(
        default=None,
        description="The share of a setpoint change that the proportional term sees: 0 for I-PD.",
    )
    fit: float = Field(
        description="The share of the output's moves that is explained, in per cent."
    )
    since: Real = Field(default=None, description="When it was last retuned, if that was seen.")


class ValveEstimate(Report):
    """The friction and play of a valve, in u's units."""

    stiction: Interval = Field(
        description="Deadband plus stickband: how far u must turn back before the valve follows."
    )
    slip_jump: Interval | None = Field(
        default=None, description="How far it jumps when it breaks free; 0 for plain backlash."
    )
    explained: float = Field(
        default=0.0, description="Of what the best linear model leaves unexplained, from 0 to 1."
    )


class Oscillation(Report):
    """A sustained cycle of the control error."""

    period: float = Field(description="In seconds.")
    amplitude: float = Field(description="Half of its swing, in y's units.")
    share: float = Field(description="Of the error's variance, from 0 to 1.")
    regularity: float = Field(description="The mean period over three of its deviations.")


class Indices(Report):
    """Figures of control over a span of time. The error is sp − y, outside manual.

    Without a setpoint, the error is the measurement's distance from its own mean.
    """

    hours: float = Field(default=0.0, description="How much time the samples cover.")
    manual_share: Real = Field(default=None, description="Of the time, from 0 to 1.")
    saturated_share: Real = Field(default=None, description="Of the time, with u at a limit.")
    mean_error: Real = Field(default=None, description="A lasting offset shows here.")
    mean_absolute_error: Real = None
    rms_error: Real = None
    travel_per_hour: Real = Field(default=None, description="The sum of u's moves, in its units.")
    reversals_per_hour: Real = Field(default=None, description="How often u turns back.")


class DailyIndices(Indices):
    """The indices of one day in UTC, with what the last review of that day found."""

    day: date
    verdict: Verdict = "unknown"
    harris_index: Real = None
    period: Real = Field(default=None, description="Of an oscillation, in seconds.")
    stiction: Real = None
    kc: Real = None
    ti: Real = None


class Trend(Report):
    """Means of the signals over equal steps of time, by which loops are compared.

    The list of a signal that does not move is empty.
    """

    start: float = Field(description="Of the first step. It is a multiple of `step`.")
    step: float = Field(description="In seconds; a power of two.")
    sp: list[Real]
    y: list[Real]
    u: list[Real]


class PerformanceReport(Indices):
    """How well the loop does in routine operation, and the cause if it does badly.

    It needs no test and no process model, only sp, y and u. With several inputs, the first is
    taken for the controller's output.

    - `verdict`: one word. `oscillating` is a cycle whose cause the data do not show, and `unknown`
      says that they show too little.
    - `reasons`: the first gives the verdict's evidence and the next action.
    - `priority`: from 0 to 100, to rank loops by. It is 0 for a loop that needs nothing.
    - `controller`, `valve` and `oscillation`: each is null if the data do not show it.
    - The indices, from `hours` to `harris_index`, cover the times from `start` to `as_of`.
    - `days`: the same by day, oldest first, to compare before and after a repair.
    """

    verdict: Verdict = "unknown"
    reasons: list[Reason] = []
    priority: float = 0.0
    start: Real = Field(default=None, description="Time of the first sample judged.")
    as_of: Real = Field(default=None, description="Time of the latest sample judged.")
    harris_index: Real = Field(
        default=None,
        description="The least error variance that the dead time allows, over the actual one. "
        "null where the setpoint moves or the dead time is unknown.",
    )
    oscillation: Oscillation | None = None
    controller: ControllerEstimate | None = None
    valve: ValveEstimate | None = None
    trend: Trend | None = None
    days: list[DailyIndices] = []


class RankedLoop(Report):
    """One line of the list of what to fix first."""

    id: str
    verdict: Verdict
    priority: float = Field(description="The loop's own, as in its performance.")
    reason: Reason | None = None
    source: str | None = Field(default=None, description="The loop that most likely shakes it.")
    primary: str | None = Field(default=None, description="The loop that gives it its setpoint.")


class OscillationGroup(Report):
    """Loops that one cycle shakes."""

    period: Real = Field(description="In seconds; null if the source's slips keep no rhythm.")
    loops: list[str] = Field(description="The likely source is first.")
    message: str


class Cascade(Report):
    """The output of the `primary` loop is the setpoint of the `secondary`."""

    primary: str
    secondary: str


class PlantReport(Report):
    """What to fix first across many loops.

    - `ranking`: every loop that was compared, the most urgent first. The source of a cycle stands
      higher than its priority alone would put it, and the loops that it shakes stand lower.
    - `groups`: loops that oscillate together, the largest group first.
    - `cascades`: pairs in which one loop's setpoint follows another's output.
    """

    ranking: list[RankedLoop] = []
    groups: list[OscillationGroup] = []
    cascades: list[Cascade] = []
    total: int = Field(default=0, description="How many loops there are, compared or not.")
