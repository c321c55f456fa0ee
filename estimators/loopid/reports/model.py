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
    """A structure that the data have been tried on. Lower criteria are better."""

    model: ModelSpec
    prefilter_pole: float
    fpe: float
    aic: float
    bic: float
    in_use: bool


class ModelReport(Report):
    """θ as it stands. With several inputs, gains and zeros are objects by input name."""

    samples: int = Field(description="Accepted so far.")
    as_of: Real = Field(description="Time of the latest sample, in seconds.")
    sample_time: Real
    frozen: bool
    model: ModelSpec = Field(description="The structure in use.")
    names: list[str]
    theta: list[Real]
    std: list[Real] = Field(description="Standard errors of θ.")
    noise_variance: Real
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
    names: list[str]
    p: list[list[Real]] = Field(description="The estimator's P.")
    noise_variance: Real
    covariance: list[list[Real]] | None = Field(
        description="Of θ, in θ's units: noise_variance·P for RLS, and P for a Kalman filter."
    )
