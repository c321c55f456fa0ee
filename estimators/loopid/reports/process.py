"""The process model, its baseline, and a loop's events."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from loopid.errors import NoModelError
from loopid.reports.alerts import ALERTS_KEPT, KeptAlert
from loopid.reports.base import Interval, Real, Reason, Report
from loopid.reports.codes import Code
from loopid.reports.finding import OF_THE_SIGNALS, Faults, Finding
from loopid.reports.performance import ControllerEstimate, PerformanceReport
from loopid.specs.loop import ProcessKind

EVENTS_KEPT = 200

Grade = Literal["trusted", "rough", "none", "unknown"]


class LocalGain(Report):
    """The gain of a nonlinear plant while the input is within one range."""

    u_low: float
    u_high: float
    gain: Interval


class Channel(Report):
    """From one input to the output: num(s)/den(s)·exp(−dead_time·s), with times in seconds."""

    kind: ProcessKind | None = None
    gain: Interval | None = Field(
        default=None, description="Units of y per unit of u; for an integrator, per second too."
    )
    dead_time: Interval | None = None
    time_constants: list[float] = Field(
        default=[], description="Largest first. An underdamped model has 1/ωn twice."
    )
    time_constant_intervals: list[Interval] = []
    damping: Interval | None = Field(default=None, description="ζ of a second-order model.")
    lead: Interval | None = Field(default=None, description="Negative for an inverse response.")
    num: list[float] = Field(default=[], description="In descending powers of s.")
    den: list[float] = []
    covariance: list[Annotated[list[float], Field(min_length=5, max_length=5)]] = Field(
        default=[[0.0] * 5] * 5,
        min_length=5,
        max_length=5,
        description="Of gain, lag (1/ωn for second order), damping, lead and dead time.",
    )
    gain_curve: list[LocalGain] = Field(
        default=[], description="The gain by operating point, if the data show that it varies."
    )
    grade: Grade | None = Field(
        default=None,
        description="`trusted`; `rough`; `none` if the input does next to nothing; or `unknown` if "
        "it has not been tested, when the gain is given as zero with no bound.",
    )

    def rational(self, pade_order: int = 5) -> tuple[list[float], list[float]]:
        """The model as one ratio of polynomials, for tools that have no dead time.

        Args:
            pade_order: The order of the Padé approximant that stands for the dead time. 0 drops
                the dead time.

        Returns:
            The numerator and the denominator, in descending powers of s, with s in 1/seconds.

        Raises:
            NoModelError: If there is no model.
        """
        if self.dead_time is None:
            raise NoModelError("There is no process model yet.")
        order, delay = pade_order if self.dead_time.value else 0, self.dead_time.value
        powers = range(order, -1, -1)
        lag = [math.comb(order, k) / math.perm(2 * order, k) * delay**k for k in powers]
        lead = [term * (-1) ** k for term, k in zip(lag, powers, strict=True)]
        return np.convolve(self.num, lead).tolist(), np.convolve(self.den, lag).tolist()

    def to_scipy(self, pade_order: int = 5) -> Any:
        """The model as a `scipy.signal.TransferFunction`. See `rational` for the dead time."""
        from scipy.signal import TransferFunction

        return TransferFunction(*self.rational(pade_order))

    def to_control(self, pade_order: int = 5) -> Any:
        """The model as a `control.TransferFunction`. See `rational` for the dead time.

        It needs python-control, which the extra `control` installs.
        """
        import control

        return control.tf(*self.rational(pade_order))


class Span(Report):
    start: float
    end: float


class Comparison(Report):
    """The present model against the pinned one, for the input that differs most."""

    changed: bool = Field(description="Whether the difference is beyond both intervals.")
    message: str
    gain_change: Real = Field(description="Relative: 0.48 is up 48 %.")
    lag_change: Real = Field(
        description="Of the sum of the time constants less any lead, in seconds."
    )
    dead_time_change: Real = Field(description="In seconds.")


class Graded(Report):
    """A report that carries the two grades of a process model."""

    trusted: bool = Field(
        default=False, description="The whole model is right: gain, lags and dead time."
    )
    usable: bool = Field(
        default=False,
        description="Settings proposed from the model do well on every plant that the data allow.",
    )

    @model_validator(mode="before")
    @classmethod
    def _trusted_is_usable(cls, fields: Any) -> Any:
        """Also for a report that was stored, or sent, with `trusted` alone."""
        is_trusted = isinstance(fields, dict) and fields.get("trusted") is True
        return {**fields, "usable": True} if is_trusted else fields


class ProcessReport(Graded, Channel):
    """The plant as a transfer function with dead time, and how far it can be believed.

    Read the grades first. Tune from it only if it is `usable`, and rely on its figures only if it
    is `trusted`. Otherwise the first of `reasons` says what to do.

    - `kind`: the form of the model, such as `fopdt`. It is null if there is no model, and so are
      `gain` and `dead_time`.
    - `gain` and `dead_time`: each has a `value`, and a 95 % interval from `low` to `high`.
    - `time_constants`: the lags. Like the dead time they are in seconds.
    - `inputs`: a model for each input by name, with its own `grade`. The top-level model is that of
      the first. An input that does nothing, or has not been tested, costs the others no trust.
    - `stretches` and `fit`: the times that were fitted, and how well a simulation follows them.
    - `baseline`: the comparison with the pinned model, if there is one.

    The model is linear, and holds at the operating point where the moves were made.
    """

    reasons: list[Reason] = Field(default=[], description="Those that deny trust come first.")
    as_of: Real = Field(default=None, description="Time of the latest sample considered.")
    sample_time: Real = None
    inputs: dict[str, Channel] = {}
    fit: Real = Field(default=None, description="Of a simulation over the stretches, in per cent.")
    noise_std: Real = Field(default=None, description="Of the one-step errors, in y's units.")
    closed_loop: bool | None = Field(default=None, description="Whether feedback was seen.")
    fitted_samples: int = 0
    stretches: list[Span] = Field(default=[], description="The times that were fitted.")
    changed_at: Real = Field(default=None, description="When the plant last changed.")
    baseline: Comparison | None = None


class Event(Report):
    """Something that happened to a loop. `message` tells it with its figures.

    - `plant_changed`: the response has moved well beyond its doubt, and only later samples are
      fitted from now on. `t` is when it moved, which is before `noticed_at`. With the `source`
      `user`, somebody has set θ or P instead, as after a repair. With `frozen_model`, the plant has
      left a recursive model that is frozen. Neither of those changes what is fitted.
    - `trusted` and `untrusted`: the model gained or lost that grade. With the `source` `storage`,
      the grade stays, but a server has lost acknowledged changes, perhaps of this loop. With
      `rewind`, a user has taken back the samples after `t`, and the model is fitted again.
    - `baseline_pinned` and `baseline_cleared`: a user did so.
    - `retuned`: the controller's settings changed. It is given only to those who ask for it.
    """

    id: int = Field(description="Rises with each event of the loop.")
    code: Literal[
        "plant_changed", "trusted", "untrusted", "baseline_pinned", "baseline_cleared", "retuned"
    ]
    message: str
    t: Real = Field(description="When it happened, on the samples' clock.")
    noticed_at: Real = Field(description="Time of the loop's latest sample when it was raised.")
    source: str | None = Field(
        default=None, description="What showed a change, if not the process model."
    )

    @model_serializer(mode="wrap")
    def _without_unset_source(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {name: value for name, value in handler(self).items() if value or name != "source"}


class ProcessPoint(Graded):
    """The first input's model at one refit."""

    t: float
    gain: Interval
    lag: float = Field(description="The sum of the time constants.")
    dead_time: float


class Findings(Report):
    """All that fits have established about a loop; stored with it, and not part of the API."""

    process: ProcessReport = ProcessReport()
    baseline: ProcessReport | None = None
    events: list[Event] = []
    alerts: list[KeptAlert] = Field(default=[], max_length=ALERTS_KEPT)
    valve_unseen: float | None = Field(
        default=None, description="The latest survey that had no verdict on the valve."
    )
    trail: list[ProcessPoint] = []
    fitted_up_to: float | None = Field(default=None, description="No later sample is in the fit.")
    row: int = Field(default=1, ge=1, le=10**9, description="Samples in each row of the fit.")
    faults: Faults = Faults()
    tested_valve: tuple[float, Finding] | None = Field(
        default=None, description="A valve's fault that a test in manual showed, and when it ended."
    )
    performance: PerformanceReport = PerformanceReport()
    controller: ControllerEstimate | None = Field(
        default=None, description="The settings last seen clearly, by which a retuning shows."
    )
    left_frozen: int | None = Field(
        default=None, description="The updates of the frozen model that the plant last left."
    )

    @property
    def quoted(self) -> list[Finding]:
        """The loop's present faults. A test speaks for the valve while the survey reaches to it."""
        found, start = self.faults.findings, self.faults.start
        if not self.tested_valve or start is None or self.tested_valve[0] < start:
            return found
        return found if self.faults.get(Code.VALVE_STICTION) else [*found, self.tested_valve[1]]

    @property
    def of_the_signals(self) -> list[Finding]:
        """Those of them that bear on a model, and so are in every report."""
        return [found for found in self.quoted if found.code in OF_THE_SIGNALS]

    @property
    def present_controller(self) -> ControllerEstimate | None:
        """With the time of its last retuning, which may be before the samples that are retained."""
        present = self.faults.controller
        if not (present and self.controller) or present.since is not None:
            return present
        return present.model_copy(update={"since": self.controller.since})

    def with_event(
        self,
        code: Any,
        message: str,
        t: float | None = None,
        *,
        source: str | None = None,
        now: float | None = None,
    ) -> "Findings":
        """Left out, `now` is the time of the latest sample that was fitted, and `t` is `now`."""
        number = self.events[-1].id + 1 if self.events else 1
        now = self.process.as_of if now is None else now
        t = now if t is None else t
        event = Event(id=number, code=code, message=message, t=t, noticed_at=now, source=source)
        return self.model_copy(update={"events": [*self.events, event][-EVENTS_KEPT:]})
