"""Reports that are meant to be plotted."""

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.reports.process import ProcessPoint
from loopid.specs.loop import ModelSpec


class Band(Report):
    """A curve and its 95 % band."""

    value: list[Real]
    low: list[Real]
    high: list[Real]


class TimeResponse(Report):
    t: list[float] = Field(description="Seconds: from the step, or on the samples' clock.")
    y: Band
    trusted: bool = Field(description="Whether the model behind it is.")


class FrequencyResponse(Report):
    frequency: list[float] = Field(description="Radians a second.")
    magnitude: Band
    phase: Band = Field(description="Degrees, unwrapped; from −180 for a negative gain.")
    trusted: bool


class Simulation(Report):
    """Retained history beside the process model's simulation of it. null parts the stretches."""

    t: list[float] = []
    u: dict[str, list[Real]] = {}
    y: list[Real] = []
    sp: list[Real] = []
    simulated: list[Real] = []


class ResidualReport(Report):
    """Correlation of e(t) with e(t − lag) and u(t − lag). At negative lags, u shows feedback."""

    lags: list[int] = []
    autocorrelation: list[Real] = []
    bound: Real = Field(default=None, description="99 % of white noise's values stay within ±this.")
    input_correlation: dict[str, list[Real]] = {}
    input_bound: dict[str, Real] = {}


class RecursivePoint(Report):
    t: float
    model: ModelSpec
    theta: dict[str, Real]
    dc_gain: Real | dict[str, Real]


class ParameterHistory(Report):
    """Up to 64 and 100 points, thinned as they age."""

    recursive: list[RecursivePoint]
    process: list[ProcessPoint]
