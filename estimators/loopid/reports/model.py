"""The recursive model and its covariance."""

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.specs.loop import ModelSpec


class Root(Report):
    """A pole or a zero in the z-plane."""

    real: float
    imag: float


class PolynomialsReport(Report):
    """A y = (Σ B u + offset)/F + C/D e, in ascending powers of q⁻¹."""

    a: list[Real]
    b: dict[str, list[Real]] = Field(description="By input; each begins with its nk zeros.")
    c: list[Real] = Field(description="For a searched ARX, the prefilter.")
    d: list[Real] = [1.0]
    f: list[Real] = [1.0]
    offset: Real


class OperatingPoint(Report):
    """An equilibrium of a nonlinear model. Gains are objects by name with several inputs."""

    u: Real | dict[str, Real]
    y: Real
    gain: Real | dict[str, Real]
    gain_std: Real | dict[str, Real]


class Scaling(Report):
    """A network sees (value − centre)/scale."""

    centre: Real
    scale: Real


class StateSpaceReport(Report):
    """x⁺ = A x + B u + state_offset and y = C x + offset. Only a filter has estimates of x."""

    states: list[str]
    inputs: list[str]
    a: list[list[Real]]
    b: list[list[Real]]
    c: list[Real]
    offset: Real = 0.0
    state_offset: list[Real] | None = None
    state: list[Real] | None = Field(default=None, description="After the latest sample.")
    state_covariance: list[list[Real]] | None = None
    next_state: list[Real] | None = None
    next_output: Real = None


class Candidate(Report):
    """A structure, or set of orders and delays, that the data have been tried on.

    `model` can go into a spec, and `in_use` marks the one that the loop now estimates.
    `prefilter_pole` is that of the low-pass filter against sensor noise. `fpe`, `aic` and `bic` are
    the final prediction error, and Akaike's and the Bayesian information criterion. Lower is
    better, and they compare only within one list.
    """

    model: ModelSpec
    prefilter_pole: float
    fpe: float
    aic: float
    bic: float
    in_use: bool


class ModelReport(Report):
    """The recursive model as it stands after the latest sample.

    - `names`, `theta` and `std`: the parameters θ and their standard errors. Where the memory is
      learnt, those allow for θ's lag behind the plant. Health says when they cannot be relied on.
    - `memory`: how far back the samples reach on which θ now rests, in seconds.
    - `dc_gain`: the settled change of y per unit of u. It means nothing for an integrator, or
      while health is poor. To tune, take the gain of the process model.
    - `polynomials`: the model's equation, in the form that a digital filter takes.
    - `poles` and `zeros`: in the z-plane. A real pole p between 0 and 1 is a lag of
      −sample_time/ln p seconds.

    With several inputs, gains and zeros are objects by input name. What is not yet known is null.
    """

    samples: int = Field(description="Accepted so far.")
    as_of: Real = Field(description="Time of the latest sample, in seconds.")
    sample_time: Real
    frozen: bool
    model: ModelSpec = Field(description="The structure in use.")
    names: list[str]
    theta: list[Real]
    std: list[Real] = Field(description="Standard errors of θ.")
    noise_variance: Real
    memory: Real = Field(default=None, description="How far back θ remembers, in seconds.")
    dc_gain: Real | dict[str, Real]
    dc_gain_std: Real | dict[str, Real]
    polynomials: PolynomialsReport | None
    poles: list[Root]
    zeros: list[Root] | dict[str, list[Root]]
    operating_point: OperatingPoint | None = Field(
        default=None, description="Where a nonlinear model's gain, polynomials and roots hold."
    )
    gain_curve: list[OperatingPoint] | None = Field(
        default=None, description="A nonlinear model's gain along its input."
    )
    scaling: dict[str, Scaling] | None = None
    state_space: StateSpaceReport | None = None


class CovarianceReport(Report):
    """How well the recursive model's θ is known.

    Rows and columns are in the order of `names`. The roots of the diagonal of `covariance` are the
    standard errors, which hold only if the residuals are white. It is null until `noise_variance`,
    that of the one-step errors, is known. `p` is what a prior takes.
    """

    names: list[str]
    p: list[list[Real]] = Field(description="The estimator's P.")
    noise_variance: Real
    covariance: list[list[Real]] | None = Field(
        description="Of θ, in θ's units: noise_variance·P for RLS, and P for a Kalman filter."
    )
