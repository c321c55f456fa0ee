"""What the batch methods return."""

import csv
import io

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.reports.health import Fit
from loopid.specs.linear import Arx
from loopid.specs.loop import ModelSpec, ProcessKind


class Criteria(Report):
    """Lower is better. They compare only between fits of the same samples."""

    fpe: Real
    aic: Real
    bic: Real


class FunctionFit(Criteria):
    names: list[str]
    theta: list[Real]
    std: list[Real]
    covariance: list[list[Real]]
    noise_variance: Real
    samples: int = Field(description="How many were fitted.")
    fit: Real = Field(description="Of the fitted equation, in per cent.")


class BatchFit(FunctionFit):
    model: ModelSpec
    rho: Real = Field(default=None, description="The correlation of neighbouring errors, for ar1.")
    dc_gain: Real | dict[str, Real] = Field(default=None, description="Of a linear model.")


class OrderRow(Criteria):
    model: Arx
    held_out: Fit
    dc_gain: Real | dict[str, Real]


class ChosenTerm(Report):
    name: str
    explained: float = Field(description="Its share of the output's variance, after those before.")
    bic: Real


class TermSelection(Report):
    terms: list[ChosenTerm] = Field(description="In the order of choice.")
    fit: BatchFit = Field(description="Its `model` can go into a loop's spec.")


class SubspaceFit(Report):
    """x⁺ = A x + B(u − u_mean) + K e and y = y_mean + C x + D(u − u_mean) + e."""

    inputs: list[str]
    outputs: list[str]
    sample_time: float
    order: int
    singular_values: list[Real] = Field(description="Those of the order's states stand out.")
    a: list[list[Real]]
    b: list[list[Real]]
    c: list[list[Real]]
    d: list[list[Real]]
    k: list[list[Real]] | None
    u_mean: list[float]
    y_mean: list[float]
    dc_gain: list[list[Real]] = Field(description="A row for each output.")
    fit: dict[str, Real] = Field(description="Of a simulation, by output, in per cent.")


class StepMethod(Report):
    """One method's model, or why it has none. Times are seconds."""

    method: str
    kind: ProcessKind | None = None
    gain: Real = None
    time_constants: list[float] = []
    damping: Real = None
    dead_time: Real = None
    fit: Real = Field(default=None, description="In per cent, from the step on.")
    note: str = ""


class StepTest(Report):
    t: float = Field(description="When the step was made.")
    size: float
    samples: int = Field(description="From the step to the next move.")
    notes: list[str]
    methods: list[StepMethod]


class Plan(Report):
    """A test. `u` holds the moves from where each input stands."""

    sample_time: float
    hold: float = Field(description="The shortest time between moves.")
    duration: float
    amplitude: dict[str, float]
    notes: list[str]
    t: list[float]
    u: dict[str, list[float]]

    def to_csv(self) -> str:
        """A name that a spreadsheet would run as a formula gets a ' in front."""
        text = io.StringIO()
        names = ["'" * name.lstrip().startswith(("=", "+", "-", "@")) + name for name in self.u]
        rows = zip(self.t, *self.u.values(), strict=True)
        csv.writer(text, lineterminator="\n").writerows([["t", *names], *rows])
        return text.getvalue()
