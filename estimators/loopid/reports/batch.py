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
    """The parameters that fit best, and how well they are known.

    `theta`, its standard errors `std` and its `covariance` are in the order of `names`. The last
    two hold only if the errors are independent. `fit` is 100 for a perfect fit, and 0 for one no
    better than the mean. `fpe`, `aic` and `bic` weigh the misfit against the number of parameters:
    lower is better, between fits of the same samples.
    """

    names: list[str]
    theta: list[Real]
    std: list[Real]
    covariance: list[list[Real]]
    noise_variance: Real
    samples: int = Field(description="How many were fitted.")
    fit: Real = Field(description="Of the fitted equation, in per cent.")


class BatchFit(FunctionFit):
    """A model fitted to a whole record by least squares.

    `theta`, its standard errors `std` and its `covariance` are in the order of `names`. `model` is
    the structure, which can go into a loop's spec. `fit` is one step ahead, which flatters a
    dynamic model. `fpe`, `aic` and `bic` are lower for a better model of the same samples.
    """

    model: ModelSpec
    rho: Real = Field(default=None, description="The correlation of neighbouring errors, for ar1.")
    dc_gain: Real | dict[str, Real] = Field(default=None, description="Of a linear model.")


class OrderRow(Criteria):
    """One ARX structure in a table of orders.

    `model` has its `na`, `nb` and `nk`. `fpe`, `aic` and `bic` are lower for a better one.
    `held_out` has the fits, in per cent, on the samples that were not fitted. Prefer the simplest
    row whose `held_out.simulation` is near the best, and whose `dc_gain` agrees with its rivals'.
    """

    model: Arx
    held_out: Fit
    dc_gain: Real | dict[str, Real]


class ChosenTerm(Report):
    name: str
    explained: float = Field(description="Its share of the output's variance, after those before.")
    bic: Real


class TermSelection(Report):
    """The terms chosen for a polynomial model, and the fit of the model that they make.

    Each of `terms` has its `name`, the share of the output's variance that it `explained`, and the
    `bic` once it was added. A small share can still matter, as past outputs explain nearly all.
    """

    terms: list[ChosenTerm] = Field(description="In the order of choice.")
    fit: BatchFit = Field(description="Its `model` can go into a loop's spec.")


class SubspaceFit(Report):
    """A discrete state-space model, found by subspace identification.

    x(t + 1) = A x + B(u − u_mean) + K e and y = y_mean + C x + D(u − u_mean) + e.

    The matrices are lists of rows, in the signals' own units and in the order of `inputs` and
    `outputs`. The `order` states have no physical meaning. `k` is the Kalman gain, and is null if
    it cannot be found, as for data without noise. `sample_time` is in seconds.
    """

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
    """One step of the input, as each classic method reads it.

    `size` is the step, in the input's units. Each of `methods` has a model and its `fit`, or a
    `note` on why it does not apply. Methods that disagree point to noise, or to a plant of another
    form. `notes` warn of faults in the test itself.
    """

    t: float = Field(description="When the step was made.")
    size: float
    samples: int = Field(description="From the step to the next move.")
    notes: list[str]
    methods: list[StepMethod]


class Plan(Report):
    """A plant test: how to move the inputs, how fast to sample, and for how long.

    `u` has a value for each input at every time in `t`. These are moves from where the input
    stands, by `amplitude` either way, so add its present value and check its limits. All times are
    in seconds.
    """

    sample_time: float
    hold: float = Field(description="The shortest time between moves.")
    duration: float
    amplitude: dict[str, float]
    notes: list[str]
    t: list[float]
    u: dict[str, list[float]]

    def to_csv(self) -> str:
        """The signal as CSV text, with the column `t` and one for each input.

        A name that a spreadsheet would run as a formula gets a ' in front.
        """
        text = io.StringIO()
        rows = zip(self.t, *self.u.values(), strict=True)
        csv.writer(text, lineterminator="\n").writerows([["t", *map(as_cell, self.u)], *rows])
        return text.getvalue()


def as_cell(name: str) -> str:
    """With a ' in front, if a spreadsheet would run it as a formula."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + name
