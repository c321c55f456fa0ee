"""One loop at one moment, detached from its pool, and the reports that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.history.pages import COARSE, FINE
from loopid.history.record import Stretch, read_stretches
from loopid.intake.clock import sample_time
from loopid.models.kind import Predictor, Reading
from loopid.models.polynomial import Polynomials
from loopid.recursive.estimator import estimate
from loopid.reports.model import Candidate, CovarianceReport, ModelReport, PolynomialsReport, Root
from loopid.specs import Kalman, LoopSpec
from loopid.state.shape import Shape, shape_of

V = TypeVar("V")


@dataclass(frozen=True)
class Recursive:
    """The recursive estimate in the user's terms, with P = root·rootᵀ."""

    reading: Reading
    theta: Floats
    root: Floats
    noise_variance: float | None
    predictor: Predictor


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Safe to read from any thread. `pages` may be left empty where no history is read."""

    spec: LoopSpec
    row: Struct
    pages: Mapping[int, bytes] = field(default_factory=dict)

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.spec)

    @property
    def samples(self) -> int:
        return int(self.row["clock"]["accepted"])

    @property
    def as_of(self) -> float | None:
        return float(self.row["clock"]["latest"]) if self.samples else None

    @cached_property
    def sample_time(self) -> float | None:
        return sample_time(self.row)

    @cached_property
    def history(self) -> list[Stretch]:
        return read_stretches(self.row, self.pages, self.sample_time or 1.0, FINE)

    @cached_property
    def coarse_history(self) -> list[Stretch]:
        return read_stretches(self.row, self.pages, self.sample_time or 1.0, COARSE)

    @cached_property
    def recursive(self) -> Recursive:
        kind = self.shape.kind
        row = kind.settled(self.row)
        reading = kind.read(kind.context(row), self.spec.inputs)
        with np.errstate(all="ignore"):
            own = estimate(row)
            theta, root = reading.mapping @ own.theta + reading.shift, reading.mapping @ own.root
        return Recursive(reading, theta, root, own.noise_variance, kind.predictor(reading, theta))

    def by_input(self, values: list[V]) -> V | dict[str, V]:
        """The value itself for one input, and an object by name for several."""
        return values[0] if len(values) == 1 else dict(zip(self.spec.inputs, values, strict=True))

    def model(self) -> ModelReport:
        found = self.recursive
        linear = found.predictor
        assert isinstance(linear, Polynomials)
        deviation = np.nan if found.noise_variance is None else np.sqrt(found.noise_variance)
        with np.errstate(all="ignore"):
            std = deviation * np.linalg.norm(found.root, axis=1)
            gain_std = deviation * np.linalg.norm(self._gain_gradient() @ found.root, axis=1)
        gains = linear.gains() if found.noise_variance is not None or self.spec.prior else gain_std
        return ModelReport(
            samples=self.samples,
            as_of=self.as_of,
            sample_time=self.sample_time,
            frozen=bool(self.row["estimator"]["frozen"]),
            model=found.reading.structure,
            names=found.reading.names,
            theta=found.theta.tolist(),
            std=std.tolist(),
            noise_variance=found.noise_variance,
            dc_gain=self.by_input(gains.tolist()),
            dc_gain_std=self.by_input(gain_std.tolist()),
            polynomials=PolynomialsReport(
                a=linear.a.tolist(),
                b={name: b.tolist() for name, b in zip(self.spec.inputs, linear.b, strict=True)},
                c=linear.c.tolist(),
                offset=linear.offset,
            ),
            poles=_roots(linear.a),
            zeros=self.by_input([_roots(b) for b in linear.b]),
        )

    def covariance(self) -> CovarianceReport:
        found, method = self.recursive, self.spec.estimator
        with np.errstate(all="ignore"):
            p = found.root @ found.root.T
            p = (p + p.T) / 2
            covariance = None if found.noise_variance is None else found.noise_variance * p
        if isinstance(method, Kalman) and covariance is not None and found.noise_variance:
            p = covariance
        return CovarianceReport(
            names=found.reading.names,
            p=p.tolist(),
            noise_variance=found.noise_variance,
            covariance=None if covariance is None else covariance.tolist(),
        )

    def candidates(self) -> list[Candidate]:
        kind = self.shape.kind
        return kind.candidates(kind.settled(self.row))

    def _gain_gradient(self) -> Floats:
        """∂K/∂θ for each input. A(1) and B(1) are affine in θ, so unit steps give it exactly."""
        found, kind = self.recursive, self.shape.kind

        def sums(theta: Floats) -> Floats:
            linear = kind.predictor(found.reading, theta)
            assert isinstance(linear, Polynomials)
            return np.array([polynomial.sum() for polynomial in (linear.a, *linear.b)])

        size = len(found.theta)
        slopes = np.array([sums(unit) for unit in np.eye(size)]) - sums(np.zeros(size))
        a, *b = sums(found.theta)
        return np.asarray((slopes[:, 1:] - np.outer(slopes[:, 0], b) / a).T / a)


def _roots(polynomial: Floats) -> list[Root]:
    with np.errstate(all="ignore"):
        try:
            roots = np.roots(polynomial)
        except np.linalg.LinAlgError:
            return []
    return [Root(real=root.real, imag=root.imag) for root in roots.astype(complex)]
