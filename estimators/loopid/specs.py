"""What a user can say about a loop. Every field is optional."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from loopid.arrays import Floats

MAX_INPUTS = 8
MAX_ORDER = 32
MAX_DELAY = 4096
MAX_PARAMETERS = 128
# A search keeps statistics for every pair of terms, so its cost grows with their square.
MAX_SEARCHED_TERMS = 16

Number = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
Positive = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e30)]
Order = Annotated[int, Field(strict=True, ge=0, le=MAX_ORDER)]
Taps = Annotated[int, Field(strict=True, ge=1, le=MAX_ORDER)]
Delay = Annotated[int, Field(strict=True, ge=0, le=MAX_DELAY)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Switch = Annotated[bool, Field(strict=True)]


class Spec(BaseModel):
    """Specs are immutable and refuse unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def per_input(value: int | list[int], inputs: int) -> list[int]:
    """One value for each input, from a list or from a value that they share."""
    return list(value) if isinstance(value, list) else [value] * inputs


class Arx(Spec):
    """A(q) y(t) = B(q) u(t − nk) + offset + e(t), with the signs of MATLAB and Ljung.

    Whatever is left out of `na`, `nb` and `nk` is chosen from the data. With both orders left
    out, so is a prefilter that removes the bias of sensor noise.
    """

    kind: Literal["arx"] = "arx"
    na: Order | None = Field(default=None, description="Number of past outputs.")
    nb: Taps | list[Taps] | None = Field(default=None, description="Terms for all or each input.")
    nk: Delay | list[Delay] | None = Field(
        default=None, description="Delay in samples, for all or each input; 1 is no dead time."
    )
    offset: Switch = True

    def parameters(self, inputs: int) -> int | None:
        """The length of θ, or None where the data decide it."""
        if self.na is None or self.nb is None or self.nk is None:
            return None
        return self.na + sum(per_input(self.nb, inputs)) + self.offset

    def check(self, inputs: int) -> None:
        """Raise ValueError unless the model suits that many inputs."""
        for name, value in (("nb", self.nb), ("nk", self.nk)):
            if isinstance(value, list) and len(value) != inputs:
                raise ValueError(f"model.{name} has {len(value)} entries for {inputs} inputs")
        terms = inputs * max(per_input(self.nb or 2, inputs))
        if self.parameters(inputs) is None and terms > MAX_SEARCHED_TERMS:
            raise ValueError(
                f"a search covers at most {MAX_SEARCHED_TERMS} input terms, not {terms}: "
                "lower model.nb, or give all of na, nb and nk"
            )


class Rls(Spec):
    """Recursive least squares."""

    kind: Literal["rls"] = "rls"
    forgetting: Annotated[float, Field(strict=True, ge=0.5, le=1)] | None = Field(
        default=None,
        description="λ, for a memory of 1/(1 − λ) samples; 1 forgets nothing. Left out, it is "
        "0.999, or follows the speed of the plant where the structure is chosen from the data.",
    )
    mode: Literal["directional", "exponential"] = Field(
        default="directional",
        description="Forget only what new samples replace, or everything at one rate.",
    )


class Kalman(Spec):
    """A Kalman filter in which θ is a random walk."""

    kind: Literal["kalman"] = "kalman"
    process_noise: NonNegative | list[NonNegative] | None = Field(
        default=None,
        description="Variance added at each update to all or each of θ, in θ's units. Left out, "
        "it is scaled from the data, for a memory of about 1,000 samples.",
    )
    measurement_noise: Positive | None = Field(
        default=None, description="Variance of e(t), in y's units. Left out, it is estimated."
    )


class Prior(Spec):
    """Where θ and P start. Without one they start from no knowledge at all."""

    theta: list[Number] = Field(max_length=MAX_PARAMETERS)
    p: Positive | list[Positive] | list[list[Number]] = Field(
        default=1.0,
        description="P as the covariance report gives it: a scalar, diagonal or matrix.",
    )

    def matrix(self) -> Floats:
        """P as a square matrix."""
        p = np.array(self.p, dtype=float)
        return p if p.ndim == 2 else np.diag(np.broadcast_to(p, len(self.theta)))

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        try:
            p = self.matrix()
            valid = p.shape == (len(self.theta),) * 2 and np.allclose(p, p.T, atol=0)
            np.linalg.cholesky(p)
        except ValueError:
            valid = False
        if not valid:
            raise ValueError("p must be symmetric, positive definite and of theta's size")
        return self


def _default_kind(kind: str) -> BeforeValidator:
    def fill(value: Any) -> Any:
        return {"kind": kind, **value} if isinstance(value, dict) else value

    return BeforeValidator(fill)


ProcessKind = Literal["fopdt", "sopdt", "sopdt_zero", "ipdt", "ipdt_lag"]


class Process(Spec):
    """What is known beforehand of the process model."""

    kind: ProcessKind | None = Field(
        default=None, description="Left out, the simplest that the data support."
    )
    max_dead_time: NonNegative | None = Field(
        default=None, description="Seconds. Left out, 40 % of the longest stretch of data."
    )


class Labels(Spec):
    """Words for people. They affect no result, and may be changed without starting afresh."""

    description: Annotated[str, Field(max_length=500)] = ""
    tags: dict[Name, Name] = Field(
        default={}, max_length=MAX_INPUTS + 1, description="By signal: `y`, or an input's name."
    )
    units: dict[Name, Name] = Field(default={}, max_length=MAX_INPUTS + 1, description="Likewise.")


ModelSpec = Arx
EstimatorSpec = Annotated[Rls | Kalman, Field(discriminator="kind"), _default_kind("rls")]


class LoopSpec(Spec):
    """How to identify one loop. `LoopSpec()` serves an ordinary control loop."""

    sample_time: Annotated[float, Field(strict=True, ge=1e-6, le=1e9)] | None = Field(
        default=None, description="Seconds. Left out, it is inferred from the times."
    )
    inputs: list[Name] = Field(default=["u"], min_length=1, max_length=MAX_INPUTS)
    model: ModelSpec = Arx()
    estimator: EstimatorSpec = Rls()
    screen_outliers: Switch = Field(default=True, description="Treat spikes as missing values.")
    prior: Prior | None = None
    process: Process = Process()
    labels: Labels = Labels()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(set(self.inputs)) < len(self.inputs):
            raise ValueError("inputs must have different names")
        self.model.check(len(self.inputs))
        size = self.model.parameters(len(self.inputs))
        if size is not None and size > MAX_PARAMETERS:
            raise ValueError(f"model has {size} parameters; the limit is {MAX_PARAMETERS}")
        vectors = {
            "prior.theta": self.prior and self.prior.theta,
            "estimator.process_noise": getattr(self.estimator, "process_noise", None),
        }
        for name, vector in vectors.items():
            if isinstance(vector, list) and size is None:
                raise ValueError(f"{name} needs a fixed structure: give model.na, nb and nk")
            if isinstance(vector, list) and len(vector) != size:
                raise ValueError(f"{name} has {len(vector)} entries for {size} parameters")
        return self
