"""One thing that is wrong with a loop or in doubt about its model, and what follows from it."""

from dataclasses import dataclass
from enum import IntEnum

from loopid.reports.base import Real, Reason, Report
from loopid.reports.codes import Code
from loopid.reports.health import Status
from loopid.reports.performance import ControllerEstimate, Oscillation, ValveEstimate, Verdict


class Denies(IntEnum):
    """The grade that a finding withholds from a model. Withholding use withholds trust too."""

    USE = 0
    TRUST = 1
    NOTHING = 2


@dataclass(frozen=True)
class Finding:
    """Each report gives its `reason`, and heeds the field that concerns it."""

    code: Code
    message: str
    denies: Denies = Denies.NOTHING  # To a process model of the same samples.
    status: Status = "good"  # The best health that the loop can have with it.
    verdict: Verdict | None = None  # On the loop's control, if it settles that.
    # The samples over which it blurs a signal. That harms only a plant which responds as fast.
    smear: float | None = None
    input: str | None = None  # Of several, the only one whose model it puts in doubt.

    @property
    def reason(self) -> Reason:
        return Reason(code=self.code, message=self.message)


class Faults(Report):
    """What the latest survey of a loop found. It is stored, and every report quotes it."""

    as_of: Real = None
    start: Real = None
    doing: int = 0  # The timeline's flags at `as_of`.
    is_slow: bool = False  # Whether means of a longer time were judged.
    findings: list[Finding] = []  # In the order in which an engineer would rule causes out.
    controller: ControllerEstimate | None = None
    valve: ValveEstimate | None = None
    may_stick: bool = False  # Whether a valve fits better than a free one, proof or no proof.
    oscillation: Oscillation | None = None

    def get(self, code: Code) -> Finding | None:
        return next((found for found in self.findings if found.code == code), None)


OF_THE_SIGNALS = frozenset(
    {
        Code.FROZEN_SENSOR,
        Code.SENSOR_DROPOUTS,
        Code.SLOW_SENSOR,
        Code.SATURATION,
        Code.COARSE_QUANTISATION,
        Code.INTERPOLATED_DATA,
        Code.OSCILLATION,
        Code.VALVE_STICTION,
    }
)
