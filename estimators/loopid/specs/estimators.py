"""How θ is updated, and where it starts."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from loopid.arrays import Floats
from loopid.specs.base import MAX_PARAMETERS, NonNegative, Number, Positive, Spec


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
    window: Annotated[int, Field(strict=True, ge=2, le=100_000)] | None = Field(
        default=None, description="In place of `forgetting`, fit just this many latest samples."
    )

    @model_validator(mode="after")
    def _forgets_one_way(self) -> Self:
        if self.window and self.forgetting not in (None, 1):
            raise ValueError("give window or forgetting, not both")
        return self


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
