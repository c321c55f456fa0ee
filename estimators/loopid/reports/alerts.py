"""Alerts, and what a loop's findings keep of each."""

from typing import Annotated, Literal

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.specs.alerts import LONGEST_NOTE

# Of one loop. The oldest that has cleared goes first.
ALERTS_KEPT = 32
# Ids stay below this, so that JavaScript reads them exactly.
MAX_ALERT_ID = 2**53

Cause = Literal[
    "sensor", "valve", "saturation", "cycle", "manual", "baseline", "limits", "frozen_model"
]


class Alert(Report):
    """One thing that somebody should look at. It opens once, and clears when it has been mended.

    - `code`: the cause, such as `valve_stiction`, `left_baseline` or `silent`. More may be added.
    - `message`: the figures at its opening, and what to do.
    - `opened` and `cleared`: on the samples' clock, or for `silent` on the server's. `cleared` is
      null while the alert is open.
    - `acknowledged`: when somebody did so, with their `note`. If they only shelved the alert,
      `acknowledged` is null again from the time `until`.
    - `loops`: for `silent`, those that fell silent together. `loop` is then the first of them.
    """

    id: int = Field(ge=1, le=MAX_ALERT_ID, description="Rises with each alert, across all loops.")
    loop: str | None = Field(default=None, description="null in the library.")
    code: str
    message: str
    opened: float
    cleared: Real = None
    acknowledged: Real = None
    until: Real = None
    note: Annotated[str, Field(max_length=LONGEST_NOTE)] = ""
    area: str | None = Field(default=None, description="From the spec's `about`.")
    loops: list[str] = []

    def at(self, now: float) -> "Alert":
        """The alert as it stands at a time, by which its shelving may have run out."""
        if self.until is None or now < self.until or self.cleared is not None:
            return self
        return self.model_copy(update={"acknowledged": None, "until": None})


class AlertPage(Report):
    """Alerts of all loops, oldest first.

    If there are `more`, ask for those `after` the id of the last.
    """

    alerts: list[Alert] = []
    more: bool = False


class KeptAlert(Report):
    """An alert as it is stored. A server numbers it anew, and then fills in its `loop`."""

    alert: Alert
    cause: Cause | None = None  # None for a server's own, which no review follows.
    seen: float = 0.0  # When the cause was last looked for.
    sound: float = 0.0  # The seconds for which it has been seen to be absent, since it last showed.
    band: float = 0.0  # The valve's stiction when that last showed.
    # The clearing's place among a server's openings, whose places are their ids.
    clearing: int | None = Field(default=None, ge=1, le=MAX_ALERT_ID)

    @property
    def is_open(self) -> bool:
        return self.alert.cleared is None

    def withdrawn(self) -> "KeptAlert":
        """Cleared because its samples are gone, and not because the loop was seen to be sound."""
        return self.but(cleared=self.alert.opened).model_copy(update={"sound": 0.0})

    def but(self, **fields: object) -> "KeptAlert":
        """With these fields of its alert changed."""
        return self.model_copy(update={"alert": self.alert.model_copy(update=fields)})
