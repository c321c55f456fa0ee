"""Reasons to think that the recursive model's gain is far off, although it may fit well.

The limits were set on the records of `benchmarks/tracking.py`. There they leave almost no model
`good` whose gain is off by a quarter, and doubt one in eight of those within a tenth.
"""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.engine.snapshot import Snapshot
from loopid.health.evidence import Evidence
from loopid.models.polynomial import Polynomials
from loopid.reports.codes import Code
from loopid.reports.finding import Finding
from loopid.signals.filters import divided
from loopid.signals.series import levels
from loopid.timeline.moves import moves

# Simulation and output are compared over this many of the latest judged samples, and over twice as
# many again and again, since a change may be new or old.
SHORTEST_WINDOW = 48
# The output's swings may differ from the simulation's by this factor, either way.
MOST_RATIO = 1.25
# A wrong ratio must account for this share of the simulation's squared error in the window.
EXPLAINED = 0.5
# A window counts if the simulation swings by more than the noise, and by this share of its whole.
LEAST_SWING = 0.01
# A gain is loose if its 95 % half-width is over this share of it. The standard errors take the
# residuals for white, and under a load the true error is two or three times as large.
LOOSE_GAIN = 0.1
# Standard deviations in the half-width of a 95 % interval.
DEVIATIONS_95 = 2
# It is also loose if a second opinion, with its own half-width, allows an error of this share.
MOST_ERROR = 0.25
# Or if, with each stretch at its own level, the simulation misses this share of the output.
MOST_MISS = 0.4
# Errors count as alike until their autocorrelation falls to this.
ALIKE = 0.1
# A model that misses less than this, and whose step response grows by this factor in the latter
# half of the judged time, is of an integrator. It has no gain to doubt. One step cannot show that,
# since the start of a slow response looks the same.
CLOSE_MISS = 0.1
STILL_RISING = 1.5
# A plant passes on a move held for long at least this share as much as its quick moves. A model of
# a controller's inverse passes on none, since the controller integrates.
LEAST_STEADY_SHARE = 0.3
# After a change, the model must see this many responses before its gain is sound.
RELEARNING_RESPONSES = 2


@dataclass(frozen=True)
class _Trial:
    """The judged samples that have a simulation."""

    y: Floats
    simulated: Floats
    steady: Floats  # Where the gains would take the output, if each input stayed as it is.
    stretch: Ints  # Which stretch each is of.

    def centred(self, values: Floats) -> Floats:
        counts = np.maximum(np.bincount(self.stretch), 1)
        return np.asarray(values - (np.bincount(self.stretch, values) / counts)[self.stretch])


def doubts(snapshot: Snapshot, evidence: Evidence) -> list[Finding]:
    """Only a model that is linear and dynamic is tried."""
    model, stretches = snapshot.predictor, evidence.stretches
    if not (isinstance(model, Polynomials) and snapshot.spec.model.is_dynamic):
        return []
    y, u = (np.concatenate([getattr(stretch, name) for stretch in stretches]) for name in "yu")
    known = np.isfinite(y + evidence.simulated + u.sum(axis=1))
    number = np.repeat(range(len(stretches)), list(map(len, stretches)))
    trial = _Trial(y[known], evidence.simulated[known], u[known] @ model.gains(), number[known])
    if found := _feedback_only(evidence, trial):
        return [found]
    return [found for found in (_off_lately(trial), _loose(snapshot, model, trial)) if found]


def surprises(snapshot: Snapshot) -> list[Finding]:
    """What the estimator's tracking has noticed, and not yet seen through."""
    if "tracking" not in snapshot.row.dtype.names:
        return []
    state = snapshot.row["tracking"]
    if state["changes"] and state["judged"] < RELEARNING_RESPONSES * state["response"]:
        message = "The plant has changed, and the model is being learnt again: move the input."
    elif state["strikes"]:
        message = (
            "The prediction errors jumped after a move, so the load or the plant has changed: "
            "another move will show which."
        )
    else:
        return []
    return [Finding(Code.PLANT_CHANGING, message, status="degraded")]


def _feedback_only(evidence: Evidence, trial: _Trial) -> Finding | None:
    if any(np.isfinite(stretch.sp).any() for stretch in evidence.stretches):
        if any(moves(stretch).any() for stretch in evidence.stretches):
            return None
        cause = "The input moves only in answer to the load, and such data describe the controller"
    elif trial.steady.std() < LEAST_STEADY_SHARE * trial.simulated.std():
        cause = "The model's gain is next to none, as it is if the data describe a controller"
    else:
        return None
    advice = "step the setpoint, or the input in manual"
    return Finding(Code.FEEDBACK_ONLY, f"{cause} more than the plant: {advice}.", status="degraded")


def _off_lately(trial: _Trial) -> Finding | None:
    y, simulated, window = trial.y, trial.simulated, SHORTEST_WINDOW
    least = max(float(np.median(np.abs(np.diff(y)))), LEAST_SWING * simulated.std())
    while window < 2 * len(y):
        swing, real = (part[-window:] - part[-window:].mean() for part in (simulated, y))
        if swing.std() > least:
            ratio, miss = swing @ real / (swing @ swing), real - swing
            is_off = not 1 / MOST_RATIO < ratio < MOST_RATIO
            if is_off and (ratio - 1) ** 2 * (swing @ swing) > EXPLAINED * (miss @ miss):
                message = (
                    f"Over the latest {len(swing)} samples near moves, the output has moved "
                    f"{ratio:.2g} times as far as the model says: move the input for it to learn."
                )
                return Finding(Code.GAIN_OFF, message, status="degraded")
        window *= 2
    return None


def _loose(snapshot: Snapshot, model: Polynomials, trial: _Trial) -> Finding | None:
    """A pole near 1 that has taken up a shifting load simulates well, whatever the gain."""
    y, simulated = trial.centred(trial.y), trial.centred(trial.simulated)
    miss = np.linalg.norm(y - simulated) / np.linalg.norm(y)
    if miss < CLOSE_MISS and _is_integrating(model, len(y)) and not _is_one_step(trial):
        return None
    gains = model.gains()
    # Of several inputs, one may rightly have no effect.
    is_wide = DEVIATIONS_95 * snapshot.gain_deviations() > LOOSE_GAIN * np.abs(gains)
    if not (is_wide.all() or miss > MOST_MISS or _allowed_error(trial, y, simulated) > MOST_ERROR):
        return None
    message = (
        "dc_gain is loose, as it is under a shifting load or before the plant has settled: "
        "take the gain from the process model, or hold a move for longer."
    )
    return Finding(Code.LOOSE_GAIN, message, status="degraded")


def _is_integrating(model: Polynomials, samples: int) -> bool:
    step = np.cumsum(np.pad(model.b[0], (0, samples))[: len(model.b[0]) + samples])
    response = np.abs(divided(step, model.a))
    return bool(response[-1] > STILL_RISING * response[len(response) // 2])


def _is_one_step(trial: _Trial) -> bool:
    return bool(np.count_nonzero(np.diff(levels(trial.steady))) < 2)


def _allowed_error(trial: _Trial, y: Floats, simulated: Floats) -> float:
    """Refit the output to the simulation, its steady state and a trend. The first two sum to 1."""
    columns = np.array(
        [simulated, *map(trial.centred, (trial.steady, np.arange(len(y), dtype=np.float64)))]
    )
    sizes = np.linalg.norm(columns, axis=1)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        return np.inf
    columns /= sizes[:, None]
    inverse, summed = np.linalg.pinv(columns @ columns.T), np.array([1, 1, 0]) / sizes
    shares = inverse @ (columns @ y)
    errors = y - shares @ columns
    covariance = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * len(y))) ** 2)[: len(y)] / len(y)
    alike = covariance[1 : np.argmax(covariance < ALIKE * covariance[0])]
    variance = (covariance[0] + 2 * alike.sum()) * (summed @ inverse @ summed)
    return float(abs(summed @ shares - 1) + DEVIATIONS_95 * np.sqrt(max(variance, 0.0)))
