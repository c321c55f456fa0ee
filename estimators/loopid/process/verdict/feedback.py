"""Whether a controller moved the input, and whether anything else did."""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats, Mask
from loopid.process.fitting.fit import Fit, inverse
from loopid.signals.series import bridge, spread
from loopid.signals.stretch import Doing

# Past moves of the input that its next one is predicted from.
MEMORY = 4
# Feedback is seen when the errors predict the input's moves by this many standard errors.
SEEN = 4.5
# A setpoint has moved if its range is this many times the output's noise, and the output follows
# it with this correlation.
SETPOINT_MOVE = 3.0
FOLLOWS = 0.5


@dataclass(frozen=True)
class Feedback:
    """`gain_sign` is the sign that the plant must have for the controller to hold it; 0 unknown.

    `setpoint_moved` is None without a setpoint tag. `manual_share` is the part of what is known
    about the gain that comes from times when no controller was moving the input.
    """

    present: bool
    gain_sign: float
    setpoint_moved: bool | None
    manual_share: float

    @property
    def drives_the_test(self) -> bool:
        """Whether most of what is known comes from moves that the controller made."""
        return self.present and self.manual_share <= 0.5


def examine(fit: Fit, moves: Floats) -> Feedback:
    """`moves` are those of the controller's output, into every block."""
    data = fit.data
    errors = np.zeros(len(moves))
    errors[data.kept] = fit.errors
    has_mode = any((stretch.auto >= 0).any() for stretch in data.stretches)
    # A relay's steps test a plant as well as a person's do.
    controlled = (data.share_by_block(Doing.MANUAL) < 0.5) & (has_mode or not data.is_stepped)
    information = (fit.natural(0)[0] @ fit.jacobian) ** 2
    manual_share = float(information[~controlled[data.kept]].sum() / (information.sum() or 1.0))
    is_limited = not data.is_stepped and bool(data.share_by_block(Doing.LIMITED).any())

    setpoint = data.by_block("sp") / data.y_scale
    moved = _setpoint_moved(fit, setpoint) if np.isfinite(setpoint).mean() > 0.5 else None
    if controlled.sum() < 8 * MEMORY:
        return Feedback(False, 0.0, moved, manual_share)
    # Clipping keeps a few large setpoint kicks from hiding the steady answer to the noise.
    usual = 5 * np.median(np.abs(moves[controlled])) or np.inf
    lagged = [np.roll(moves, lag) for lag in range(1, MEMORY + 1)]
    rows = controlled & (np.max(np.abs([moves, *lagged]), axis=0) <= usual)
    strength = _strengths([errors, np.roll(errors, 1), *lagged], moves, rows)[:2]
    strongest = float(strength[0] if abs(strength[0]) > SEEN else strength[1])
    tagged = has_mode and bool(controlled.mean() > 0.5)
    sign = -np.sign(strongest) if abs(strongest) > SEEN else 0.0
    if moved:
        kicks = np.diff(bridge(setpoint), prepend=bridge(setpoint)[0])
        kick = _strengths([kicks + np.roll(kicks, 1), *lagged[1:]], moves, controlled)[0]
        sign = np.sign(kick) if abs(kick) > SEEN else sign
    present = abs(strongest) > SEEN or tagged or bool(moved) or (is_limited and moved is not None)
    return Feedback(present, float(sign), moved, manual_share)


def _setpoint_moved(fit: Fit, setpoint: Floats) -> bool:
    data = fit.data
    if spread(setpoint) < SETPOINT_MOVE * np.sqrt(fit.variance):
        return False
    form, y = fit.forms[0], data.y.copy()
    # A calm loop follows a restless setpoint late, by up to about the plant's own delay.
    for delay in (0, int(min(form.dead_time + form.lag, data.longest / 10) / data.pace)):
        wanted = bridge(setpoint)[np.maximum(np.arange(len(setpoint)) - delay, 0)][data.kept]
        for part in data.parts:
            wanted[part] -= wanted[part].mean()
            y[part] -= y[part].mean()
        if wanted @ y > FOLLOWS * np.linalg.norm(wanted) * np.linalg.norm(y):
            return True
    return False


def _strengths(causes: list[Floats], effect: Floats, rows: Mask) -> Floats:
    """The t-statistics of a regression."""
    matrix, effect = np.array(causes)[:, rows], effect[rows]
    solver = inverse(matrix @ matrix.T)
    slopes = solver @ (matrix @ effect)
    left = effect - slopes @ matrix
    variance = (left @ left + 1e-30) / max(len(effect) - len(causes), 1)
    return np.asarray(slopes / np.sqrt(variance * solver.diagonal()))
