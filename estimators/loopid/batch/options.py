"""What a user can ask of each batch method."""

from typing import Annotated, Literal

from pydantic import Field

from loopid.specs.base import MAX_INPUTS, MAX_PARAMETERS, Spec
from loopid.specs.linear import Ar, Arx, Fir
from loopid.specs.loop import default_kind
from loopid.specs.nonlinear import Narx, Regression, Volterra

LinearInTheta = Annotated[
    Arx | Ar | Fir | Regression | Narx | Volterra, Field(discriminator="kind"), default_kind("arx")
]
_Size = Annotated[float, Field(ge=1e-15, le=1e15)]


class LeastSquares(Spec):
    model: LinearInTheta = Field(default=Arx(na=2, nb=2, nk=1), description="With all its orders.")
    errors: Literal["white", "unequal", "ar1"] = Field(
        default="white",
        description="Ordinary least squares; weighted by the variance of blocks; generalised.",
    )


class OrderSearch(Spec):
    max_order: int = Field(default=4, ge=1, le=10, description="Of na and of nb.")
    max_delay: int = Field(default=20, ge=1, le=250, description="Of nk, from 1.")
    held_out: float = Field(default=0.3, ge=0, le=0.9, description="The last share, not fitted.")


class TermSearch(Spec):
    model: Annotated[Narx | Volterra, Field(discriminator="kind"), default_kind("narx")] = Field(
        default=Narx(), description="Its products are the candidates."
    )
    max_terms: int = Field(default=20, ge=1, lt=MAX_PARAMETERS)


class Subspace(Spec):
    order: int | None = Field(
        default=None, ge=1, le=30, description="Left out, at the widest gap in the singular values."
    )
    horizon: int = Field(default=15, ge=2, le=60, description="Samples of past, and of future.")
    feedthrough: bool = Field(default=True, description="Whether D may be other than zero.")


class Experiment(Spec):
    """A rough model, whose figures replace a loop's own, and the kind of test."""

    gain: Annotated[float, Field(ge=-1e15, le=1e15)] | None = Field(
        default=None, description="For an integrator, per second."
    )
    lag: Annotated[float, Field(ge=0, le=1e9)] | None = Field(
        default=None, description="The sum of the time constants, in seconds."
    )
    dead_time: Annotated[float, Field(ge=0, le=1e9)] | None = Field(
        default=None, description="Seconds."
    )
    integrates: bool | None = Field(default=None, description="Whether the plant is an integrator.")
    noise: _Size | None = Field(default=None, description="Deviation of the measurement at rest.")
    inputs: int | None = Field(default=None, ge=1, le=MAX_INPUTS, description="How many to move.")
    signal: Literal["prbs", "steps"] = Field(default="prbs", description="prbs or steps.")
    amplitude: _Size | None = Field(default=None, description="Either way; else from the noise.")
    sample_time: _Size | None = Field(default=None, description="Seconds; else from the lag.")
