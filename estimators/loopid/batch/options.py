"""What a user can ask of each batch method."""

from typing import Annotated, Literal

from pydantic import Field

from loopid.specs.base import MAX_INPUTS, MAX_PARAMETERS, Size, Spec
from loopid.specs.linear import Ar, Arx, Fir
from loopid.specs.loop import default_kind
from loopid.specs.nonlinear import Narx, Regression, Volterra

LinearInTheta = Annotated[
    Arx | Ar | Fir | Regression | Narx | Volterra, Field(discriminator="kind"), default_kind("arx")
]


class LeastSquares(Spec):
    """The options of a least-squares fit: the model, and what its errors are like.

    `model` is of the kind `arx`, `ar`, `fir`, `regression`, `narx` or `volterra`. An ARX model
    needs all of `na`, `nb` and `nk`. `errors` is one of:

    - `white`: independent, and of one size.
    - `unequal`: independent, but larger in some parts of the record, which then count for less.
    - `ar1`: each follows the one before, as under a drifting load.
    """

    model: LinearInTheta = Field(default=Arx(na=2, nb=2, nk=1), description="With all its orders.")
    errors: Literal["white", "unequal", "ar1"] = Field(
        default="white",
        description="Ordinary least squares; weighted by the variance of blocks; generalised.",
    )


class OrderSearch(Spec):
    """The options of a table of orders: which ARX structures to try.

    `max_delay` is in samples, and must exceed the plant's dead time. Every structure is fitted to
    the same samples, so that many are lost at the start and after each gap. The last `held_out`
    share of the record judges the fits, and should hold some moves of the input.
    """

    max_order: int = Field(default=4, ge=1, le=10, description="Of na and of nb.")
    max_delay: int = Field(default=20, ge=1, le=250, description="Of nk, from 1.")
    held_out: float = Field(default=0.3, ge=0, le=0.9, description="The last share, not fitted.")


class TermSearch(Spec):
    """The options of term selection: the candidates, and how many may be chosen.

    `model` is of the kind `narx` or `volterra`. Its orders, delay and `degree` say which products
    are candidates. Set its `nk` to the plant's delay, which is not searched.
    """

    model: Annotated[Narx | Volterra, Field(discriminator="kind"), default_kind("narx")] = Field(
        default=Narx(), description="Its products are the candidates."
    )
    max_terms: int = Field(default=20, ge=1, lt=MAX_PARAMETERS)


class Subspace(Spec):
    """The options of subspace identification.

    `order` is the number of states; each sample of dead time takes one. `horizon` must exceed the
    order divided by the number of outputs, and a longer one needs more data. Turn `feedthrough` off
    if no output can answer an input within the same sample.
    """

    order: int | None = Field(
        default=None, ge=1, le=30, description="Left out, at the widest gap in the singular values."
    )
    horizon: int = Field(default=15, ge=2, le=60, description="Samples of past, and of future.")
    feedthrough: bool = Field(default=True, description="Whether D may be other than zero.")


class Experiment(Spec):
    """What is roughly known of a plant, and the kind of test to plan for it.

    Give `lag` or `dead_time`, which set the pace. Give `amplitude` in the input's units, or else
    `gain` and `noise`, from which it is worked out. If the plan is for a loop that has a model, any
    figure given here replaces the model's.

    `signal` is `prbs`, a pseudo-random binary sequence that moves all inputs at once, or `steps`,
    which holds each in turn until the plant has settled.
    """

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
    noise: Size | None = Field(default=None, description="Deviation of the measurement at rest.")
    inputs: int | None = Field(default=None, ge=1, le=MAX_INPUTS, description="How many to move.")
    signal: Literal["prbs", "steps"] = Field(default="prbs", description="prbs or steps.")
    amplitude: Size | None = Field(default=None, description="Either way; else from the noise.")
    sample_time: Size | None = Field(default=None, description="Seconds; else from the lag.")
