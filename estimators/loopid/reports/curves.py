"""Reports that are meant to be plotted."""

from numbers import Integral

from pydantic import Field

from loopid.errors import InputError
from loopid.reports.base import Real, Report
from loopid.reports.process import ProcessPoint
from loopid.specs.loop import ModelSpec

MOST_POINTS = 10_000


def checked_points(points: int) -> int:
    """The number of points that a caller has asked for, if a curve may have so many."""
    if not isinstance(points, Integral) or not 2 <= points <= MOST_POINTS:
        raise InputError("points", f"must be a whole number from 2 to {MOST_POINTS}")
    return points


class Band(Report):
    """A curve and its 95 % band."""

    value: list[Real]
    low: list[Real]
    high: list[Real]


class TimeResponse(Report):
    """A step response, an impulse response or a prediction.

    `y.value` is the curve at the times `t`, and `y.low` and `y.high` are its 95 % band. A response
    is the change of y for a unit of the input. A prediction is y itself, on the samples' clock.
    """

    t: list[float] = Field(description="Seconds: from the step, or on the samples' clock.")
    y: Band
    trusted: bool = Field(description="Whether the model is; for the recursive one, `good`.")


class FrequencyResponse(Report):
    """The process model's Bode plot.

    `magnitude` is in units of y per unit of u, not in decibels, and `phase` includes the dead
    time's. Each has a `value` at every `frequency`, and a 95 % band from `low` to `high`. `trusted`
    says whether the model is.
    """

    frequency: list[float] = Field(description="Radians a second.")
    magnitude: Band
    phase: Band = Field(description="Degrees, unwrapped; from −180 for a negative gain.")
    trusted: bool


class Simulation(Report):
    """Retained history beside the process model's simulation of it.

    All lists are as long as `t`, which is in seconds on the samples' clock. Plot `simulated` over
    the measurement `y`; `u` has each input by name, and `sp` the setpoint. A point of nulls parts
    one stretch of history from the next, so that a chart breaks its lines there.
    """

    t: list[float] = []
    u: dict[str, list[Real]] = {}
    y: list[Real] = []
    sp: list[Real] = []
    simulated: list[Real] = []


class Signals(Report):
    """A loop's latest retained samples, at the full rate and with no fit.

    All lists are as long as `t`, which is in seconds on the samples' clock. `u` has each input by
    name, and `auto` says whether the controller was in automatic. A missing value is null, and a
    point of nulls stands where history has been let go. Plot `y` against `u` to see the valve: a
    sticky one draws a parallelogram. Unless the spec turns `screen_outliers` off, a spike is a
    missing value, and a far jump shows only once a few more samples have borne it out.
    """

    t: list[float] = []
    u: dict[str, list[Real]] = {}
    y: list[Real] = []
    sp: list[Real] = []
    auto: list[bool | None] = []


class ResidualReport(Report):
    """Correlations of the recursive model's one-step errors e, at each of `lags`, in samples.

    - `autocorrelation` is of e(t) with e(t − lag). Beyond ±`bound` at lags other than 0, the noise
      is not white, and the standard errors of θ do not hold.
    - `input_correlation` is of e(t) with u(t − lag), by input. Beyond ±`input_bound` at positive
      lags, the model misses part of the response. At negative lags it shows feedback, which is no
      fault of the model.
    """

    lags: list[int] = []
    autocorrelation: list[Real] = []
    bound: Real = Field(default=None, description="99 % of white noise's values stay within ±this.")
    input_correlation: dict[str, list[Real]] = {}
    input_bound: dict[str, Real] = {}


class RecursivePoint(Report):
    t: float
    model: ModelSpec
    theta: dict[str, Real]
    std: dict[str, Real] = Field(default={}, description="Standard errors of θ.")
    dc_gain: Real | dict[str, Real]


class ParameterHistory(Report):
    """How a loop's two models have moved over its life, oldest point first.

    `recursive` has up to 64 points, each with θ and its standard errors `std` by name, and the
    structure then in use. `process` has up to 100, each with the gain, lag, dead time and grades at
    one refit. Both are thinned as they age, so the points are not evenly spaced.
    """

    recursive: list[RecursivePoint]
    process: list[ProcessPoint]
