"""How θ is updated, and where it starts."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from loopid.arrays import Floats
from loopid.specs.base import MAX_PARAMETERS, Extended, NonNegative, Number, Positive, Spec, Switch

_TRACKING = (
    "Notice changes of the load and the plant, and forget quickly after one. For arx and fir."
)


class _Estimator(Extended):
    newer_fields = ("track_changes",)


class Rls(_Estimator):
    """Recursive least squares, the default way to update the recursive model's θ.

    A short memory follows a changing plant sooner, and gives a noisier θ. Give `forgetting` or
    `window`, not both. With neither, the memory is learnt: it is the one that predicts best.

    `forgetting` is the textbook's wherever the samples excite. The default `mode` holds any
    direction of θ that they do not, and so keeps the model through a quiet week. A `window` needs
    a model with given orders.

    Example. Remember about 200 samples:

        >>> LoopSpec(estimator=Rls(forgetting=0.995)).estimator.mode
        'directional'
    """

    kind: Literal["rls"] = "rls"
    forgetting: Annotated[float, Field(strict=True, ge=0.5, le=1)] | None = Field(
        default=None,
        description="λ, for a memory of 1/(1 − λ) samples; 1 forgets nothing. Left out, the "
        "memory is learnt.",
    )
    mode: Literal["directional", "exponential"] = Field(
        default="directional",
        description="Hold a direction of θ that rests, or forget it too, as the textbook does.",
    )
    window: Annotated[int, Field(strict=True, ge=2, le=100_000)] | None = Field(
        default=None, description="In place of `forgetting`, fit just this many latest samples."
    )
    track_changes: Switch | None = Field(
        default=None, description=f"{_TRACKING} Left out, it is on unless `forgetting` is given."
    )

    @model_validator(mode="after")
    def _forgets_one_way(self) -> Self:
        if self.window and self.forgetting not in (None, 1):
            raise ValueError("give window or forgetting, not both")
        return self


class Kalman(_Estimator):
    """A Kalman filter in which θ is a random walk.

    Choose it over `Rls` if you know how fast the parameters drift, or if some drift and others do
    not. The larger `process_noise` is beside `measurement_noise`, the faster θ moves. A list of
    process noises is in the order of θ, and needs a model with given orders.

    Example. Let only the offset drift:

        >>> drift = Kalman(process_noise=[0.0, 0.0, 1e-4])
        >>> spec = LoopSpec(model=Arx(na=1, nb=1, nk=1), estimator=drift)
    """

    kind: Literal["kalman"] = "kalman"
    process_noise: NonNegative | list[NonNegative] | None = Field(
        default=None,
        description="Variance added to all or each of θ for every sample time, in θ's units. Left "
        "out, it is learnt, as the memory of least squares is.",
    )
    measurement_noise: Positive | None = Field(
        default=None, description="Variance of e(t), in y's units. Left out, it is estimated."
    )
    track_changes: Switch | None = Field(
        default=None, description=f"{_TRACKING} Left out, it is off."
    )


class Prior(Spec):
    """Where θ and P start. Without one they start from no knowledge at all.

    `theta` is in the order of the model report's `names`, so the model's orders and delay must be
    given. The smaller `p` is, the more data it takes to move θ. One loop's θ and P can start
    another.

    Example. a1, b1 and the offset:

        >>> prior = Prior(theta=[-0.9, 0.2, 0.0], p=0.01)
        >>> Loop(LoopSpec(model=Arx(na=1, nb=1, nk=1), prior=prior)).model().theta
        [-0.9, 0.2, 0.0]
    """

    theta: list[Number] = Field(max_length=MAX_PARAMETERS)
    p: Positive | list[Positive] | list[list[Number]] = Field(
        default=1.0,
        description="P as the covariance report gives it: a scalar, diagonal or matrix.",
    )

    def matrix(self) -> Floats:
        """P as a square matrix."""
        return covariance_of(self.p, len(self.theta))

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        self.matrix()
        return self


class EstimatorChange(Spec):
    """What to set in a running estimator: any of these. `inflate` is applied last."""

    theta: Annotated[list[Number], Field(max_length=MAX_PARAMETERS)] | None = Field(
        default=None, description="In the order of the model report's `names`."
    )
    p: Positive | list[Positive] | list[list[Number]] | None = Field(
        default=None,
        description="P as the covariance report gives it: a scalar, diagonal or matrix.",
    )
    inflate: Annotated[float, Field(strict=True, ge=1e-12, le=1e12)] | None = Field(
        default=None, description="A factor on P. The larger it is, the sooner θ is learnt anew."
    )

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.theta is None and self.p is None and self.inflate is None:
            raise ValueError("give at least one of theta, p and inflate")
        return self


def covariance_of(given: float | list[float] | list[list[float]], size: int) -> Floats:
    """A square matrix from a scalar, a diagonal or a matrix. Raises ValueError if it is no P."""
    try:
        p = np.array(given, dtype=float)
        p = p if p.ndim == 2 else np.diag(np.broadcast_to(p, size))
        valid = p.shape == (size, size) and np.allclose(p, p.T, atol=0)
        np.linalg.cholesky(p)
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("p must be symmetric, positive definite and of theta's size")
    return p
