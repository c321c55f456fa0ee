"""One loop at one moment, detached from its pool, and the reports that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import dropwhile
from typing import TypeVar

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.engine.shape import Shape, shape_of
from loopid.history.pages import COARSE, FINE, FINE_PAGE_SLOTS
from loopid.history.record import closed_pages, read_stretches
from loopid.intake.clock import sample_time, settled_time
from loopid.models.kind import Predictor, RecursiveModel
from loopid.models.nonlinear import Nonlinear
from loopid.models.polynomial import Polynomials
from loopid.recursive.bounds import Box, bounded, nearest
from loopid.recursive.estimator import estimate, is_known, memory_in_slots
from loopid.reports.model import (
    Candidate,
    CovarianceReport,
    ModelReport,
    OperatingPoint,
    PolynomialsReport,
    Root,
)
from loopid.samples import NEGLIGIBLE
from loopid.signals.stretch import Stretch
from loopid.specs.estimators import Kalman
from loopid.specs.loop import LoopSpec, theta_names

V = TypeVar("V")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Safe to read from any thread. `pages` may be left empty where no history is read.

    `archive` holds every full-rate page that the loop has closed, if its owner keeps them all.
    `drops` is the loop's entry in its pool's `drops`, by which health names dropped samples.
    """

    spec: LoopSpec
    row: Struct
    pages: Mapping[int, bytes] = field(default_factory=dict)
    archive: tuple[bytes, ...] = ()
    drops: Struct | None = None

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.spec)

    @property
    def samples(self) -> int:
        return int(self.row["clock"]["accepted"])

    @property
    def as_of(self) -> float | None:
        return float(self.row["clock"]["latest"]) if self.samples else None

    @property
    def settled(self) -> float | None:
        """`as_of`, but for samples that wait behind a leap and may yet prove to be strays."""
        return settled_time(self.row["clock"])

    @cached_property
    def sample_time(self) -> float | None:
        return sample_time(self.row)

    @cached_property
    def history(self) -> list[Stretch]:
        """The samples that are kept at the full rate."""
        pages = self.archive or closed_pages(self.row, self.pages, FINE)
        return _flushed(read_stretches(self.row, pages, self.sample_time or 1.0))

    @cached_property
    def long_history(self) -> list[Stretch]:
        """`history`, with its holes filled as far as the coarse tier's means reach."""
        if self.archive or self.row["history_tiers"]["closed"][FINE] <= FINE_PAGE_SLOTS:
            return self.history
        fine, coarse = (closed_pages(self.row, self.pages, tier) for tier in (FINE, COARSE))
        return _flushed(read_stretches(self.row, fine, self.sample_time or 1.0, coarse))

    @cached_property
    def recursive(self) -> RecursiveModel:
        """The recursive model, with any fit that was put off now done."""
        kind = self.shape.kind
        row = kind.settled(self.row)
        found = kind.recursive(row, self.spec.inputs)
        if (box := self.box) is None or box.interior()(found.theta):
            return found
        with np.errstate(all="ignore"):
            own = box.reordered(kind.order())
            within = nearest(row, estimate(row).theta, own)
            row, within = bounded(row, within, own), within[np.argsort(kind.order())]
        found = kind.recursive(row, self.spec.inputs)
        # Back substitution leaves rounding, where a program may test for the very bound.
        root = np.where((box.low < box.high)[:, None], found.root, 0.0)
        theta = np.where(np.isin(within, box), within, found.theta)
        return replace(found, theta=np.clip(theta, *box), root=root)

    @property
    def box(self) -> Box | None:
        """The spec's bounds, in the order of the user's θ."""
        if not self.spec.bounds:
            return None
        pairs = [self.spec.bounds.get(name, (None, None)) for name in theta_names(self.spec)]
        low, high = np.array(pairs, float).T
        return Box(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))

    @property
    def std(self) -> Floats:
        """The standard errors of θ; NaN until the noise is known."""
        found = self.recursive
        with np.errstate(all="ignore"):
            return np.asarray(self._deviation * np.sqrt(np.einsum("ij,ij->i", *[found.root] * 2)))

    @property
    def memory(self) -> float | None:
        """How far back the samples reach on which θ now rests, in seconds."""
        slots = memory_in_slots(self.row["estimator"])
        return slots * self.sample_time if slots and self.sample_time else None

    @property
    def _deviation(self) -> float:
        variance = self.recursive.noise_variance
        return math.nan if variance is None else math.sqrt(variance)

    @property
    def predictor(self) -> Predictor:
        assert self.recursive.predictor
        return self.recursive.predictor

    def by_input(self, values: list[V]) -> V | dict[str, V]:
        """The value itself for one input, and an object by name for several."""
        return values[0] if len(values) == 1 else dict(zip(self.spec.inputs, values, strict=True))

    def model(self) -> ModelReport:
        """The report of the recursive model: θ, its standard errors, gain, poles and zeros."""
        found, linear = self.recursive, self.predictor.linear
        with np.errstate(all="ignore"):
            gains = self._gain_fields()
        numerators = linear.b if linear else [np.empty(0)] * len(self.spec.inputs)
        return ModelReport.model_validate(
            {
                "samples": self.samples,
                "as_of": self.as_of,
                "sample_time": self.sample_time,
                "frozen": bool(self.row["estimator"]["frozen"]),
                "model": found.theta_map.structure,
                "names": found.theta_map.names,
                "theta": found.theta.tolist(),
                "std": self.std.tolist(),
                "memory": self.memory,
                "noise_variance": found.noise_variance,
                "polynomials": linear and self._polynomials(linear),
                "poles": _roots(linear.a) if linear else [],
                "zeros": self.by_input([_roots(b) for b in numerators]),
                **gains,
                **found.extras,
            }
        )

    @property
    def p(self) -> Floats:
        return p_of(self.spec, self.recursive.root, self.recursive.noise_variance)

    def covariance(self) -> CovarianceReport:
        found = self.recursive
        variance = found.noise_variance
        return CovarianceReport(
            names=found.theta_map.names,
            p=self.p.tolist(),
            noise_variance=variance,
            covariance=None if variance is None else _square(found.root, variance).tolist(),
        )

    def candidates(self) -> list[Candidate]:
        kind = self.shape.kind
        return kind.candidates(kind.settled(self.row))

    def _polynomials(self, linear: Polynomials) -> PolynomialsReport:
        return PolynomialsReport(
            a=[1.0] if linear.output_error else linear.a.tolist(),
            b={name: b.tolist() for name, b in zip(self.spec.inputs, linear.b, strict=True)},
            c=linear.c.tolist(),
            d=linear.d.tolist(),
            f=linear.a.tolist() if linear.output_error else [1.0],
            offset=linear.offset,
        )

    def gains(self) -> tuple[Floats, Floats]:
        """The gain from each input, and its standard error; NaN while they are not known."""
        model, spec = self.predictor, self.spec
        if not (spec.model.has_inputs and (self._deviation >= 0 or is_known(self.row))):
            return np.full(len(spec.inputs), np.nan), np.full(len(spec.inputs), np.nan)
        with np.errstate(all="ignore"):
            if isinstance(model, Nonlinear):
                return model.here.gains, self._deviation * model.here.spread
            assert model.linear
            return model.linear.gains(), self.gain_deviations()

    def _gain_fields(self) -> dict[str, object]:
        """The fields of a model report that concern the gain."""
        model, deviation, (gains, std) = self.predictor, self._deviation, self.gains()
        fields = {
            "dc_gain": self.by_input(gains.tolist()),
            "dc_gain_std": self.by_input(std.tolist()),
        }
        if not (isinstance(model, Nonlinear) and (deviation >= 0 or is_known(self.row))):
            return fields
        here, *curve = (
            OperatingPoint(
                u=self.by_input(levels[1:].tolist()),
                y=levels[0],
                gain=self.by_input(gains.tolist()),
                gain_std=self.by_input((deviation * spread).tolist()),
            )
            for levels, gains, spread in (model.here, *model.curve())
        )
        return {**fields, "operating_point": here, "gain_curve": curve}

    def gain_deviations(self) -> Floats:
        """The standard error of each input's gain K = B(1)/A(1), for a linear model."""
        found, linear = self.recursive, self.predictor.linear
        assert linear
        slopes = self.shape.kind.sum_slopes(found.theta_map, found.theta) @ found.root
        spread = (slopes[1:] - linear.gains()[:, None] * slopes[0]) / linear.a.sum()
        variance = np.nan if found.noise_variance is None else found.noise_variance
        return np.asarray(np.sqrt(variance * (spread * spread).sum(axis=1)))


def p_of(spec: LoopSpec, root: Floats, noise_variance: float | None) -> Floats:
    """P as users see it: in units of the noise variance, but for a Kalman filter."""
    return _square(root, (isinstance(spec.estimator, Kalman) and noise_variance) or 1.0)


def _square(root: Floats, scale: float) -> Floats:
    with np.errstate(all="ignore"):
        p = root @ root.T
        return scale * ((p + p.T) / 2)


def _roots(polynomial: Floats) -> list[Root]:
    """Up to the second degree they are worked out here, in a tenth of NumPy's time."""
    match list(dropwhile(lambda coefficient: coefficient == 0, polynomial.tolist())):
        case [] | [_]:
            return []
        case [a, b] if math.isfinite(b / a):
            return [Root(real=-b / a, imag=0.0)]
        case [a, b, c] if c and math.isfinite(square := b / a * (b / a) / 4 - c / a):
            middle, half = -b / a / 2, math.sqrt(abs(square))
            if square < 0:
                return [Root(real=middle, imag=half), Root(real=middle, imag=-half)]
            if larger := middle + math.copysign(half, middle):
                return [Root(real=larger, imag=0.0), Root(real=c / a / larger, imag=0.0)]
    with np.errstate(all="ignore"):
        try:
            roots = np.roots(polynomial)
        except np.linalg.LinAlgError:
            return []
    return [Root(real=root.real, imag=root.imag) for root in roots.astype(complex)]


def _flushed(stretches: list[Stretch]) -> list[Stretch]:
    for stretch in stretches:
        for signal in (stretch.u, stretch.y, stretch.sp):
            signal[np.abs(signal) < NEGLIGIBLE] = 0.0
    return stretches
