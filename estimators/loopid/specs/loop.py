"""The spec of a whole loop."""

import math
from enum import StrEnum
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from loopid.specs.about import About
from loopid.specs.base import (
    MAX_INPUTS,
    MAX_PARAMETERS,
    MAX_REGRESSORS,
    Extended,
    Name,
    NonNegative,
    Number,
    Spec,
    Switch,
)
from loopid.specs.estimators import Kalman, Prior, Rls
from loopid.specs.linear import Ar, Arma, Armax, Arx, Bj, Fir, Gls, Iv, Oe
from loopid.specs.nonlinear import Local, Narmax, Narx, Neural, Regression, Volterra
from loopid.specs.states import MeasuredStates, StateSpace

# The numbers that a sliding window may keep, which come to 2 MB.
MAX_WINDOW_VALUES = 250_000
# Those that may wait for late outputs. Their ring is a power of two long, so it is 16 MB at most.
MAX_LATE_VALUES = 1_000_000
# The slots that wait where the spec has no sample time: nearly three days of one-minute samples.
LATE_SLOTS = 4000
_NOTHING_KNOWN = About()
# The ends of an output's travel, where the user gives none.
PER_CENT = (0.0, 100.0)


def default_kind(kind: str) -> BeforeValidator:
    def fill(value: Any) -> Any:
        return {"kind": kind, **value} if isinstance(value, dict) else value

    return BeforeValidator(fill)


ProcessKind = Literal["fopdt", "sopdt", "sopdt_zero", "ipdt", "ipdt_lag"]


class Process(Spec):
    """What is known beforehand of the process model, as the `process` of a loop's spec.

    Name the `kind` if the physics settles it, as for a level. Each is times exp(−dead_time·s):

    - `fopdt`: K/(τs + 1), which suits most loops.
    - `sopdt`: K/(τ²s² + 2ζτs + 1), for two lags or an oscillatory plant.
    - `sopdt_zero`: the same times (Ts + 1), for a lead or an inverse response.
    - `ipdt`: K/s, an integrator.
    - `ipdt_lag`: K/(s(τs + 1)), an integrator behind a lag.

    Example:

        >>> level = LoopSpec(process=Process(kind="ipdt", max_dead_time=60.0))
    """

    kind: ProcessKind | None = Field(
        default=None, description="Left out, the simplest that the data support."
    )
    max_dead_time: NonNegative | None = Field(
        default=None, description="Seconds. Left out, 40 % of the longest stretch of data."
    )
    search: Literal["local", "global"] = Field(
        default="local", description="global adds an evolutionary search, at ten times the cost."
    )


class TimeBasis(StrEnum):
    """What `labels.units["t"]` says of a loop whose times are not known to be seconds."""

    SAMPLES = "samples"  # there were no times, and rows are taken as 1 s apart
    ASSUMED_UNIT = "s, assumed"  # the times were numbers with no unit
    DOUBTFUL_UNIT = "s, doubtful"  # likewise, and another unit is as likely


class Labels(Spec):
    """Words for people. They affect no estimate, and may be changed without starting afresh.

    `tags` and `units` are by signal, which is `y` or the name of an input. Units are only shown:
    no value is converted. The file reader sets the unit of `t` where it had to assume the sample
    time, and the process model then says so in its reasons.

    Example:

        >>> labels = Labels(description="Reboiler", tags={"y": "TI-101"}, units={"y": "°C"})
    """

    description: Annotated[str, Field(max_length=500)] = ""
    tags: dict[Name, Name] = Field(
        default={}, max_length=MAX_REGRESSORS + 1, description="By signal: `y`, or an input's name."
    )
    units: dict[Name, Name] = Field(
        default={}, max_length=MAX_REGRESSORS + 1, description="Likewise."
    )


ModelSpec = Annotated[
    Arx
    | Ar
    | Arma
    | Fir
    | Armax
    | Gls
    | Iv
    | Oe
    | Bj
    | Regression
    | Narx
    | Narmax
    | Volterra
    | Local
    | Neural
    | MeasuredStates
    | StateSpace,
    Field(discriminator="kind"),
    default_kind("arx"),
]
EstimatorSpec = Annotated[Rls | Kalman, Field(discriminator="kind"), default_kind("rls")]


class LoopSpec(Extended):
    """How to identify one loop. Every field is optional, and the defaults serve an ordinary loop.

    - `sample_time`: seconds or a timedelta. Give it if the samples have no times, or it is 1 s.
    - `inputs`: the names of up to 8 inputs, or 64 for a regression. Put the controller's output
      first, and then any measured loads.
    - `process`: what is known of the process model, which is the one to tune from.
    - `about`: what you know of the loop, such as its type, its ranges and its area.
    - `model`, `estimator` and `prior`: the recursive model's equation, how its parameters θ are
      updated, and where they start.
    - `bounds`: the lowest and the highest value of entries of θ, by name, with None for no bound.
      Equal bounds fix a parameter. For `arx` with given orders, `fir` and `regression`.
    - `late_outputs`: for how many seconds a missing y is awaited, as from a laboratory. For
      `regression`, `fir` and `volterra`.

    A spec is immutable, and refuses unknown fields. Each part may be given as a mapping.

    Example:

        >>> spec = LoopSpec(sample_time=5.0, inputs=["steam", "feed"], model={"kind": "oe"})
        >>> spec.model.nf
        2
    """

    newer_fields = "bounds", "late_outputs", "about"

    sample_time: Annotated[float, Field(strict=True, ge=1e-6, le=1e9)] | None = Field(
        default=None, description="Seconds. Left out, it is inferred from the times."
    )
    inputs: list[Name] = Field(default=["u"], min_length=1, max_length=MAX_REGRESSORS)
    model: ModelSpec = Arx()
    estimator: EstimatorSpec = Rls()
    screen_outliers: Switch = Field(
        default=True, description="Treat spikes as missing values. Off by default for a regression."
    )
    prior: Prior | None = None
    bounds: (
        Annotated[
            dict[Annotated[str, Field(max_length=2000)], tuple[Number | None, Number | None]],
            Field(max_length=MAX_PARAMETERS),
        ]
        | None
    ) = Field(default=None, description="[lowest, highest] by θ's names; null for no bound.")
    late_outputs: Annotated[float, Field(strict=True, gt=0, le=1e9)] | None = Field(
        default=None, description="Seconds for which a slot's missing y may still come."
    )
    process: Process = Process()
    labels: Labels = Labels()
    about: About | None = None

    @model_validator(mode="before")
    @classmethod
    def _rows_are_not_screened(cls, fields: Any) -> Any:
        """The rows of a regression have no order, so a jump between two is no spike."""
        model = fields.get("model") if isinstance(fields, dict) else None
        kind = model.get("kind") if isinstance(model, dict) else getattr(model, "kind", None)
        return {"screen_outliers": False, **fields} if kind == "regression" else fields

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(set(self.inputs)) < len(self.inputs):
            raise ValueError("inputs must have different names")
        if len(self.inputs) > MAX_INPUTS and not isinstance(self.model, Regression):
            limits = f"{MAX_INPUTS}, or {MAX_REGRESSORS} for a regression"
            raise ValueError(f"inputs has {len(self.inputs)} names; the limit is {limits}")
        size = self.model.parameters(self.inputs)
        if size is not None and size > MAX_PARAMETERS:
            raise ValueError(f"model has {size} parameters; the limit is {MAX_PARAMETERS}")
        self._check_vector("prior.theta", self.prior and self.prior.theta, size)
        noise = self.estimator.process_noise if isinstance(self.estimator, Kalman) else None
        self._check_vector("estimator.process_noise", noise, size)
        if self.estimator.track_changes and not _can_track(self):
            raise ValueError(
                "estimator.track_changes needs the kind arx or fir, with no window or late_outputs"
            )
        self._check_bounds()
        self._check_late_outputs()
        if window := window_of(self):
            if self.prior or not self.model.takes_window:
                other = "a prior" if self.prior else f"the kind {self.model.kind}"
                raise ValueError(f"estimator.window cannot be used with {other}")
            if size is None:
                raise ValueError("estimator.window needs model.na, nb and nk")
            most = MAX_WINDOW_VALUES // (size + 2)
            if not size < window <= most:
                raise ValueError(f"estimator.window must be from {size + 1} to {most} here")
        return self

    def _check_bounds(self) -> None:
        if not self.bounds:
            return
        if not isinstance(self.model, Arx | Fir | Regression) or self.model.is_searched:
            raise ValueError("bounds need the kind fir or regression, or arx with na, nb and nk")
        names = theta_names(self)
        for name, (low, high) in self.bounds.items():
            if name not in names:
                raise ValueError(f"bounds has {name[:200]!r}, but θ's names are {names}")
            if low is not None and high is not None and low > high:
                raise ValueError(f"bounds of {name} must be [lowest, highest], in that order")

    def _check_late_outputs(self) -> None:
        if self.late_outputs is None:
            return
        if self.model.has_past_outputs:
            raise ValueError(
                "late_outputs needs a kind with no past y: regression, fir or volterra"
            )
        if late_slots(self) > (most := MAX_LATE_VALUES // (len(self.inputs) + 3)):
            raise ValueError(f"late_outputs may be up to {most - 1} sample times here")

    def _check_vector(self, name: str, vector: object, size: int | None) -> None:
        if not isinstance(vector, list):
            return
        if not self.model.takes_vectors:
            raise ValueError(f"{name} cannot be a list for the kind {self.model.kind}")
        if self.model.is_searched:
            raise ValueError(f"{name} needs a fixed structure: give model.na, nb and nk")
        if len(vector) != size:
            raise ValueError(f"{name} has {len(vector)} entries for {size} parameters")


def window_of(spec: LoopSpec) -> int:
    """The length of the sliding window; 0 for none."""
    return spec.estimator.window or 0 if isinstance(spec.estimator, Rls) else 0


def late_slots(spec: LoopSpec) -> int:
    """The slots for which a missing y is awaited; 0 for none."""
    if not spec.late_outputs:
        return 0
    return math.ceil(spec.late_outputs / spec.sample_time) + 1 if spec.sample_time else LATE_SLOTS


def theta_names(spec: LoopSpec) -> list[str]:
    """Of a spec that may have bounds."""
    assert isinstance(spec.model, Arx | Fir | Regression)
    return spec.model.names(spec.inputs)


def is_tracked(spec: LoopSpec) -> bool:
    """Whether the estimator watches for changes of the load and the plant."""
    method = spec.estimator
    if method.track_changes is not None:
        return method.track_changes
    return isinstance(method, Rls) and method.forgetting is None and _can_track(spec)


def _can_track(spec: LoopSpec) -> bool:
    return spec.model.kind in ("arx", "fir") and not (window_of(spec) or spec.late_outputs)


def about_of(spec: LoopSpec) -> About:
    return spec.about or _NOTHING_KNOWN
