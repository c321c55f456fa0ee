"""How well the recursive model fits."""

from typing import Literal

from pydantic import Field

from loopid.reports.base import Real, Reason, Report

Status = Literal["warming_up", "good", "degraded", "poor", "stale"]


class Fit(Report):
    """100·(1 − ‖y − ŷ‖/‖y − mean y‖), in per cent. The simulation decides the status."""

    one_step: Real = None
    simulation: Real = None


class Validation(Report):
    """The recursive model on samples that it has not learnt from.

    `one_step` predicts each y from the samples before it, and `simulated` runs free. Both have a
    value for each sample, null until the model can start. Compare models by `fit.simulation`, for
    which 100 is perfect and 0 is no better than the mean: the one-step fit flatters any model of a
    quickly sampled loop.
    """

    one_step: list[Real]
    simulated: list[Real] = Field(description="From the inputs and the first outputs alone.")
    fit: Fit
    one_step_rms: Real = Field(description="Of the errors, in y's units.")
    simulation_rms: Real


class CorrelationTest(Report):
    """Residual correlations at 25 lags, tested together at 99 %."""

    passed: bool
    p_value: float
    largest: float = Field(description="The largest correlation, in absolute value.")
    bound: float = Field(description="What one lag would stay within, 99 times in 100.")


class Excitation(Report):
    input_range: dict[str, float] = Field(description="In the samples judged, by input.")
    order: int = Field(description="How many terms the poorest input could tell apart, up to 8.")


class Counts(Report):
    """What has become of the samples, over the loop's life."""

    updates: int
    gaps: int
    spikes: int
    crowded: int = Field(description="Samples left out because their slot was taken.")
    strays: int = Field(default=0, description="Samples left out because they were stamped ahead.")


class HealthReport(Report):
    """How well the recursive model fits, and the reasons to doubt it or the signals.

    Read `status`, and then `reasons`. The other fields are the evidence. The process model has a
    verdict of its own, which may differ.

    - `warming_up`: there are too few usable samples.
    - `good`: the simulation fit is 60 % or more, and nothing serious is in doubt.
    - `degraded` and `poor`: the reasons say why, and what to do.
    - `stale`: no new sample has reached the server for a minute and ten sample times.
    """

    status: Status
    reasons: list[Reason]
    samples: int
    as_of: Real
    judged_samples: int = Field(default=0, description="How many the evidence rests on.")
    fit: Fit = Fit()
    whiteness: CorrelationTest | None = None
    input_correlation: CorrelationTest | None = Field(
        default=None, description="Residuals against past inputs."
    )
    excitation: Excitation | None = None
    stable: bool | None = None
    faults_as_of: Real = Field(
        default=None, description="Time of the latest sample that was searched for faults."
    )
    oscillation_period: Real = Field(default=None, description="Seconds, if the loop oscillates.")
    counts: Counts
