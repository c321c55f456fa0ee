"""Controller settings, and how the loop would behave with them."""

from typing import Literal

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.reports.process import Graded


class Term(Report):
    name: str
    value: float
    unit: str


class Assessment(Report):
    """One controller on the process model.

    A margin is null where nothing limits it, and where it would make an unstable loop look safe.
    """

    terms: list[Term] = Field(description="As the controller takes them; none is negative.")
    kc: float = Field(description="Of the ideal form on sp − y, signed, in u's units per y's.")
    ti: Real = Field(description="Of the ideal form, in seconds; null for no integral action.")
    td: float = Field(description="Of the ideal form, in seconds.")
    stable: bool
    gain_margin: Real
    phase_margin: Real = Field(description="Degrees.")
    delay_margin: Real = Field(description="Seconds.")
    peak_sensitivity: Real = Field(description="Ms; null if the loop is unstable.")
    worst_stable: bool = Field(description="Over the model's 95 % intervals.")
    worst_peak_sensitivity: Real
    t: list[float] = Field(description="Seconds from a unit step.")
    setpoint_y: list[Real]
    setpoint_u: list[Real]
    load_y: list[Real] = Field(description="After a unit step of load at the input.")


class ReplayFigures(Report):
    """How one set of settings does on the model, under the recorded load and setpoint."""

    mean_absolute_error: float = Field(description="Of sp − y, in y's units.")
    travel_per_hour: float = Field(description="The sum of u's moves, in its units.")


class Replay(Report):
    """What the proposed settings would have done under the loop's own recent load.

    The load is what the model leaves unexplained of the measurement, noise included. It is run
    again with the recorded setpoint, under each set of settings. A change is relative to the
    present settings: −0.3 is 30 % less.
    """

    start: float = Field(description="Time of the first sample replayed.")
    end: float = Field(description="Time of the last.")
    hours: float = Field(description="How much of that time was replayed.")
    present: ReplayFigures
    proposed: ReplayFigures
    error_change: float
    travel_change: float
    message: str


class BlockSetup(Report):
    """What a control system's block needs besides its terms."""

    title: str = Field(description="The maker, the block and its form.")
    action: str = Field(description="How to set the action, in the maker's words.")
    conditions: list[str] = Field(description="What must be set for the terms to hold.")


class TuningReport(Graded):
    """Proposed controller settings, and how the loop would behave with them.

    - `proposed.terms`: what to enter, each with its name and unit. None is negative, and `action`
      carries the sign.
    - `proposed.peak_sensitivity`: the most by which the loop amplifies a disturbance; 1.2 to 2 is
      usual. Beside it are the margins, and the responses to steps of setpoint and load.
    - `present`: the same for today's settings, if they were given or the data show them. In the
      latter case `present_identified` is true.
    - `replay`: what the change would have done to the error and to the valve's travel. It is null
      if the history cannot tell, or if either loop is unstable; a note then says why.
    - `block`: if a control system's block was named, its action and what else must be set in it.
    - `notes`: what was assumed, and any warning. Read them before you use the settings.

    `trusted` and `usable` are the grades of the model behind the settings. The margins and the
    step responses leave out the valve's limits and its stiction.
    """

    action: Literal["direct", "reverse"] = Field(
        description="A direct-acting controller raises its output when the measurement rises."
    )
    closed_loop_time: float = Field(description="The rule's τc or λ, in seconds.")
    notes: list[str]
    proposed: Assessment
    present: Assessment | None = None
    present_identified: bool = Field(
        default=False, description="Whether `present` was found from the data, and not given."
    )
    replay: Replay | None = None
    block: BlockSetup | None = None
