"""The recursive model and its covariance."""

from pydantic import Field

from loopid.reports.base import Real, Report
from loopid.specs import ModelSpec


class Root(Report):
    """A pole or a zero in the z-plane."""

    real: float
    imag: float


class PolynomialsReport(Report):
    """A(q) y = Σ B(q) u + offset + C(q) e, in ascending powers of q⁻¹."""

    a: list[Real]
    b: dict[str, list[Real]] = Field(description="By input; each begins with its nk zeros.")
    c: list[Real] = Field(description="The prefilter; [1] for plain ARX.")
    offset: Real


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


class CovarianceReport(Report):
    names: list[str]
    p: list[list[Real]] = Field(description="The estimator's P.")
    noise_variance: Real
    covariance: list[list[Real]] | None = Field(
        description="Of θ, in θ's units: noise_variance·P for RLS, and P for a Kalman filter."
    )
