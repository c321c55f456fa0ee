"""Impulse responses with no form assumed, regularised by a TC kernel.

The kernel (Chen, Ohlsson and Ljung, 2012) says that a response is smooth and dies away. Its scale
and its decay are chosen for each input by marginal likelihood, so there is no order, no dead time
and no local minimum. A TC response is a sum of boxes that all begin at the move, with independent
heights. So the problem is a ridge regression on moving sums of the input.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from loopid.arrays import Floats, Ints
from loopid.faults.cycle import autocorrelation, memory
from loopid.process.data.dataset import Dataset
from loopid.process.fitting.fit import Fit, inverse
from loopid.process.fitting.problem import Problem
from loopid.signals.series import block_means
from loopid.transfer.forms import Form

# Each box is half a row longer than the last, or this many times as long if that is more.
WIDENING = 1.15
# No response is followed for more than this share of the longest stretch.
LONGEST_SHARE = 0.9
# The decays that are tried, and the scales, as multiples of the one that the noise would match.
DECAYS, SCALES = 10, np.geomspace(0.1, 1e9, 41)
# The inputs' kernels are chosen in turn, so many times over.
SWEEPS = 2
# At a glance, the responses of all the inputs together are as long as this share of the data.
GLANCE = 0.3
# An input is on the move if the data hold this many of the times that it remembers.
RESTLESS = 8
# A long tail readily stands for the load. So responses are also cut at these shares of the data...
HORIZONS = (0.02, 0.04, 0.08, 0.16, 0.32)
# ...and each is tried on so many parts of the data, in a free run, when fitted to the rest.
FOLDS = 5
# One whose error is larger by this share then counts e times less in their mean.
WORSE = 0.1


@dataclass(frozen=True)
class Empirical:
    """Step responses, or what the data add to those of a fit's forms. Times are in slots."""

    boxes: "Boxes"
    heights: Floats  # Of every input's boxes, end to end.
    covariance: Floats
    evidence: Floats  # By input: the deviance that its boxes gain, less what they cost.

    def step(self, index: int, t: Floats, offset: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """At the times `t`, and its deviation. `offset` is added to each height's own response."""
        slopes = np.zeros((len(self.heights), len(t)))
        since = t + 1 - self.boxes.delay
        slopes[self.boxes.of(index)] = np.clip(since, 0, self.boxes.knots[:, None])
        slopes += offset
        variance = np.einsum("it,it->t", slopes, self.covariance @ slopes)
        return self.heights @ slopes, np.sqrt(np.maximum(variance, 0.0))

    def nearest_lag(self, index: int) -> Form:
        """The first-order form that is most like one response, where that is well known."""
        t = self.boxes.knots.astype(float)
        step, deviation = self.step(index, t)
        weights = 1 / (deviation + 0.02 * np.abs(step).max() + 1e-12)
        lags, delays = np.meshgrid(np.geomspace(t[0] / 2, 3 * t[-1], 16), np.append(0, t[:-1]))
        shapes = -np.expm1(-np.maximum(t - delays[..., None], 0) / lags[..., None]) * weights
        best = ((shapes @ (step * weights)) ** 2 / (shapes**2).sum(axis=2)).argmax()
        return Form("fopdt", lag=float(lags.flat[best]), dead_time=float(delays.flat[best]))


@dataclass(frozen=True)
class Boxes:
    """`delay` is the slots before y may answer. In its own row, feedback shows too."""

    data: Dataset
    horizon: float
    delay: int

    @cached_property
    def knots(self) -> Ints:
        """The boxes' lengths."""
        least = max(self.data.pace // 2, 1)
        knots = [least if self.delay else 1]
        while knots[-1] < min(self.horizon, LONGEST_SHARE * self.data.longest):
            knots.append(max(knots[-1] + least, round(WIDENING * knots[-1])))
        return np.array(knots)

    def of(self, index: int) -> slice:
        return slice(index * len(self.knots), (index + 1) * len(self.knots))

    @cached_property
    def sums(self) -> Floats:
        """Each box's response, by slot: the input's sum over so many slots of its stretch."""
        data = self.data
        sums = np.empty((len(data.u), len(self.knots), len(data.output)))
        for start, stop in pairwise(data.edges.tolist()):
            u = data.u[:, start:stop]
            area = np.pad(np.cumsum(u, axis=1), ((0, 0), (self.delay, 0)))[:, : stop - start]
            sums[..., start:stop] = area[:, None]
            for box, knot in enumerate(self.knots.tolist()):
                sums[:, box, start + knot : stop] -= area[:, : max(stop - start - knot, 0)]
        return sums.reshape(-1, len(data.output))

    @cached_property
    def rows(self) -> Floats:
        """The same by row."""
        data, sums = self.data, self.sums
        if data.pace > 1:
            measured = np.where(np.isfinite(data.output), sums, np.nan)
            sums = block_means(measured.ravel(), data.pace).reshape(len(sums), -1)
        return np.ascontiguousarray(sums[:, data.kept])

    def fitted(self, fit: Fit, columns: Floats, horizon: float) -> tuple[Empirical, Floats]:
        """To a fit's errors, with the heights' prior variances. `columns`: `rows`, whitened."""
        gram, cross, variance = columns @ columns.T, columns @ fit.errors, fit.variance
        priors, evidence = np.zeros(len(gram)), np.zeros(len(self.data.u))
        shapes = _tc_shapes(self.knots[: np.searchsorted(self.knots, horizon) + 1])
        for _ in range(SWEEPS + (not fit.forms) - (len(evidence) == 1)):
            for index in range(len(evidence)):
                own = slice(self.of(index).start, self.of(index).start + shapes.shape[1])
                priors[own] = 0.0
                given = _solved(gram, priors, np.column_stack([gram[:, own], cross]))
                left = np.column_stack([gram[own, own], cross[own]]) - gram[own] @ given
                priors[own], evidence[index] = _best_prior(shapes, left, variance)
            heights = _solved(gram, priors, cross[:, None])[:, 0]
            variance = fit.variance - min(float(heights @ cross) / len(fit.errors), fit.mean_square)
        covariance = variance * _solved(gram, priors, np.eye(len(gram)))
        return Empirical(self, heights, covariance, evidence), priors


def lack(fit: Fit, index: int, horizon: float) -> tuple[Empirical, Floats]:
    """What one form misses, and how the fit's parameters would give way to each height."""
    data = fit.data.with_inputs(fit.data.u[index : index + 1])
    # Under feedback the input's past also tells of the noise's, so that model gives way too.
    own = fit.jacobian[: fit.plant_size] if data.is_stepped else fit.jacobian
    boxes = Boxes(data, horizon, 1 if data.is_stepped else data.pace)
    columns = fit.sensitivity(boxes.rows)
    moved = inverse(own @ own.T) @ (own @ columns.T)
    return boxes.fitted(fit, columns - moved.T @ own, horizon)[0], moved[: fit.plant_size]


def at_a_glance(data: Dataset) -> Empirical:
    """The responses of several inputs, each over no more of the data than is its share."""
    horizon = GLANCE * data.longest / len(data.u)
    delay = 1 if data.is_stepped else data.pace
    return with_noise_model(Boxes(_from_before_the_start(data)[0], horizon, delay), horizon)[0]


def without_forms(data: Dataset, *, is_open_loop: bool) -> Empirical:
    """The responses themselves. Under feedback, only a fit with a noise model is unbiased."""
    data, is_restless = _from_before_the_start(data)
    if not (is_restless and is_open_loop):
        boxes = Boxes(data, np.inf, 0 if is_open_loop else data.pace)
        return with_noise_model(boxes, np.inf)[0]
    boxes = Boxes(data, HORIZONS[-1] * data.longest, 0)
    white = Fit(Problem.plain(data, 0.0, at_rest=True), [])
    trials, errors = [], []
    for fit in (white, with_noise_model(boxes, HORIZONS[2] * data.longest)[1]):
        columns = fit.sensitivity(boxes.rows)
        for share in HORIZONS:
            found, priors = boxes.fitted(fit, columns, share * data.longest)
            trials.append(found)
            errors.append(_free_run_error(boxes, columns, fit.errors, priors))
    weights = np.exp((1 - np.array(errors) / (min(errors) or 1.0)) / WORSE)
    weights /= weights.sum()
    heights = np.array([found.heights for found in trials])
    apart = heights - weights @ heights
    # The noise is seldom white, so the doubt is that of the fits that allow for its colour.
    within = trials[len(HORIZONS) + int(np.argmin(errors[len(HORIZONS) :]))]
    covariance = within.covariance + apart.T * weights @ apart
    return replace(within, heights=weights @ heights, covariance=covariance)


def with_noise_model(boxes: Boxes, horizon: float) -> tuple[Empirical, Fit]:
    """The responses and the noise model, each fitted to what the other leaves."""
    data = boxes.data
    fit = Fit(problem := Problem.plain(data, 0.0, at_rest=True), [])
    for _ in range(SWEEPS):
        found = boxes.fitted(fit, fit.sensitivity(boxes.rows), horizon)[0]
        left = replace(data, output=data.output - found.heights @ boxes.sums)
        noise = Fit(replace(problem, data=left), [])
        fit = Fit(
            problem, [], noise.on(best_simulation=noise.simulation_error).with_own_noise().noise
        )
    return boxes.fitted(fit, fit.sensitivity(boxes.rows), horizon)[0], fit


def _from_before_the_start(data: Dataset) -> tuple[Dataset, bool]:
    """An input that is on the move from the start was about its mean before, not its first value.

    Also whether the inputs move often enough for parts of the data to test one another.
    """
    spans = []
    for index, u in enumerate(data.u):
        if (centred := u - u.mean()).any():
            spans.append(lasts := memory(autocorrelation(centred)))
            if RESTLESS * lasts < len(u) and np.ptp(u[: lasts + 2]) > centred.std():
                data = data.with_input(index, centred)
    return data, RESTLESS * max(spans, default=np.inf) < data.longest


def _free_run_error(boxes: Boxes, columns: Floats, target: Floats, priors: Floats) -> float:
    gram, cross, total = columns @ columns.T, columns @ target, 0.0
    for start, stop in pairwise(np.linspace(0, len(target), FOLDS + 1).astype(int)):
        part = columns[:, start:stop]
        right = cross - part @ target[start:stop]
        heights = _solved(gram - part @ part.T, priors, right[:, None])[:, 0]
        total += np.var(boxes.data.y[start:stop] - heights @ boxes.rows[:, start:stop])
    return float(total)


def _solved(gram: Floats, priors: Floats, right: Floats) -> Floats:
    """(gram + diag(priors)⁻¹)⁻¹·right, where a prior of zero holds its unknown at zero."""
    free, solution = priors > 0, np.zeros(right.shape)
    if free.any():
        root = np.sqrt(priors[free])[:, None]
        normal = np.nan_to_num(root * gram[np.ix_(free, free)] * root.T)
        normal.flat[:: len(normal) + 1] += 1 + 1e-11 * np.abs(normal).max()
        factor = cho_factor(normal, check_finite=False)
        solution[free] = root * cho_solve(factor, root * right[free], check_finite=False)
    return solution


def _tc_shapes(knots: Ints) -> Floats:
    """The variances of the boxes' heights, up to a scale, a row for each decay."""
    decays = np.geomspace(knots[0] / 2, knots[-1], DECAYS)[:, None]
    return np.asarray(-np.diff(np.exp(-np.append(0, knots[:-1]) / decays), axis=1, append=0.0))


def _best_prior(shapes: Floats, equations: Floats, variance: float) -> tuple[Floats, float]:
    """The likeliest variances over the noise's, and the deviance that they gain."""
    roots, gram, cross = np.sqrt(shapes), equations[:, :-1], equations[:, -1]
    sizes, axes = np.linalg.eigh(np.nan_to_num(roots[:, :, None] * gram * roots[:, None, :]))
    along = np.einsum("dk,dkj->dj", roots * cross, axes) ** 2 / variance
    scales = SCALES[:, None] / np.maximum(sizes[:, -1], 1e-6)
    spread = 1 + scales[..., None] * np.maximum(sizes, 0.0)
    gains = np.nan_to_num((scales[..., None] * along / spread - np.log(spread)).sum(axis=2))
    scale, decay = np.unravel_index(gains.argmax(), gains.shape)
    gain = max(float(gains[scale, decay]), 0.0)
    return scales[scale, decay] * shapes[decay] * (gain > 0), gain
