"""Relative gains with their intervals, and the pairing that they call for."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopid.arrays import Floats, Ints
from loopid.reports.base import Interval, Reason
from loopid.reports.codes import Code
from loopid.reports.process import Channel
from loopid.transfer.estimate import NORMAL_95

# Matrices drawn from within the gains' intervals, and how many of them are also paired.
DRAWS, PAIRED_DRAWS = 2000, 200
# The share of them that may differ in the determinant's sign, or in the pairing.
DOUBT = 0.025
# Within a row the errors are tied together, which can add this much to those of a ratio.
TIED = 1.2
# Outside these relative gains, single loops upset one another badly (Skogestad and Postlethwaite).
WEAKLY_COUPLED = (0.5, 5.0)
# An integrator's slope counts as a gain after so many seconds, beside which no finite gain matters.
FOR_EVER = 1e12

Cells = dict[str, dict[str, Channel]]
Paired = tuple[list[list[Interval]] | None, dict[str, str] | None, list[Reason]]


def paired(cells: Cells) -> Paired:
    """The relative gains, each output's input, and the reasons for those or for their lack."""
    outputs, rows = list(cells), [list(row.values()) for row in cells.values()]
    inputs = list(cells[outputs[0]])
    if len(outputs) != len(inputs):
        message = (
            f"Relative gains need as many inputs as outputs, and there are {len(inputs)} and "
            f"{len(outputs)}. Choose {min(len(inputs), len(outputs))} of each."
        )
        return None, None, [Reason(code=Code.NOT_SQUARE, message=message)]
    if any(cell.grade == "unknown" for row in rows for cell in row):
        message = "There are no relative gains until every input has been tested."
        return None, None, [Reason(code=Code.NO_PAIRING, message=message)]
    for output, row in zip(outputs, rows, strict=True):
        acting = [cell for cell in row if cell.grade != "none"]
        if len({cell.den[-1] == 0 for cell in acting}) > 1 and any(
            c.grade == "rough" for c in acting
        ):
            message = (
                f"It is not sure whether {output} settles or ramps: hold the moves for longer."
            )
            return None, None, [Reason(code=Code.NO_PAIRING, message=message)]
    gains, deviations = np.moveaxis(np.array([list(map(_gain, row)) for row in rows]), 2, 0)
    noise = np.random.default_rng(0).standard_normal((DRAWS, *gains.shape))
    drawn = _balanced(np.concatenate([[gains], gains + TIED * deviations * noise]))
    signs = np.linalg.slogdet(drawn)[0]
    if not signs[0] or np.mean(signs != signs[0]) > DOUBT:
        message = (
            "The inputs act so nearly alike that the determinant's sign is in doubt, and with it "
            "every relative gain. Test along the weak direction, where their effects cancel, or "
            "control one output fewer."
        )
        return None, None, [Reason(code=Code.NEARLY_SINGULAR, message=message)]
    relative = (drawn := drawn[signs != 0]) * np.linalg.inv(drawn).transpose(0, 2, 1) + 0.0
    low, high = np.quantile(relative, [DOUBT, 1 - DOUBT], axis=0)
    rga = [
        [Interval(value=v, low=min(a, v), high=max(b, v)) for v, a, b in zip(*row, strict=True)]
        for row in zip(relative[0], low, high, strict=True)
    ]
    chosen = _nearest_to_one(relative[0])
    pairs = [rga[i][j] for i, j in enumerate(chosen.tolist())]
    # Niederlinski's index: if it is negative, integral action in all the loops is unstable.
    ordered = drawn[0][:, chosen]
    if (
        min(pair.low for pair in pairs) <= 0
        or np.linalg.det(ordered) / ordered.diagonal().prod() < 0
    ):
        message = "No pairing is sure to stay stable as its loops are opened and closed."
        return rga, None, [Reason(code=Code.NO_PAIRING, message=message)]
    pairing = {name: inputs[j] for name, j in zip(outputs, chosen.tolist(), strict=True)}
    reasons = [_why(*pair, gain) for pair, gain in zip(pairing.items(), pairs, strict=True)]
    others = [(_nearest_to_one(one) != chosen).any() for one in relative[:PAIRED_DRAWS]]
    if np.mean(others) > 2 * DOUBT:
        message = "Within the gains' intervals, another pairing is as good: choose by speed."
        reasons.insert(0, Reason(code=Code.AMBIGUOUS, message=message))
    return rga, pairing, reasons


def _gain(cell: Channel) -> Floats:
    """The steady gain and its deviation."""
    assert cell.gain
    deviation = (cell.gain.high - cell.gain.low) / (2 * NORMAL_95)
    scale = FOR_EVER if cell.den[-1] == 0 else 1.0
    return np.array([scale * cell.gain.value, scale * deviation])


def _balanced(matrices: Floats) -> Floats:
    """Relative gains do not depend on units, and an inverse's rounding does."""
    for axis in (1, 0):
        matrices = matrices / (np.abs(matrices[0]).max(axis=axis, keepdims=True) + 1e-100)
    return matrices


def _nearest_to_one(relative: Floats) -> Ints:
    """The column for each row. A relative gain of 2 is as far from 1 as one of a half."""
    return np.asarray(linear_sum_assignment(np.abs(np.log(np.maximum(relative, 1e-30))))[1])


def _why(output: str, name: str, gain: Interval) -> Reason:
    message = (
        f"Control {output} with {name}: their relative gain is {gain.value:.3g} "
        f"({gain.low:.3g} to {gain.high:.3g})."
    )
    if WEAKLY_COUPLED[0] <= gain.value <= WEAKLY_COUPLED[1]:
        return Reason(code=Code.PAIRED, message=message)
    more = " That is far from 1, so the loops will upset one another: detune them, or decouple."
    return Reason(code=Code.STRONG_INTERACTION, message=message + more)
