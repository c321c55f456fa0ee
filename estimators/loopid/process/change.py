"""Finding the moment at which the plant changed."""

from dataclasses import dataclass

import numpy as np

from loopid.process.comparison import differ
from loopid.process.dataset import prepare
from loopid.process.fit import Fit
from loopid.process.forms import Form
from loopid.process.structure import Choice, quick, rough
from loopid.process.uncertainty import Estimate, estimates

CUTS = 96
# The score statistic at which a cut is worth two fits. Chance alone seldom reaches 20.
SUSPICIOUS = 30.0
# A change counts if the step response moves by this share, and by this many standard deviations.
LARGE = 0.2
CERTAIN = 5.0
# The plant can only change from a gain that was known, to this many standard deviations.
KNOWN = 5.0
# Each side must hold this many settling times.
SHORTEST_SIDE = 1.5


@dataclass(frozen=True)
class Change:
    """In seconds and engineering units."""

    t: float
    index: int
    before: Form
    after: Form


def find_change(fit: Fit) -> Change | None:
    """The clearest change within the data of a fit, confirmed by fitting each side on its own."""
    data = fit.problem.data
    cut = _likeliest_cut(fit)
    if cut is None:
        return None
    t = float(data.joined("t")[data.kept][cut])
    places = [int(np.searchsorted(stretch.t, t)) for stretch in data.stretches]
    sides = []
    for late in (False, True):
        pieces = [s[k:] if late else s[:k] for s, k in zip(data.stretches, places, strict=True)]
        own = prepare([piece for piece in pieces if len(piece)], data.step)
        if own is None:
            return None
        # The fit of the whole is a good start, unless the change has thrown it far off.
        afresh = quick(own, rough(own, min(fit.problem.longest_delay, own.longest / 2))[0])
        sides.append(_side(min(quick(own, fit), afresh, key=lambda side: side.bic)))
    for index, (before, after) in enumerate(zip(*sides, strict=True)):
        is_known = abs(before.form.gain) > KNOWN * before.gain_deviation
        if is_known and differ(before, after, LARGE, CERTAIN):
            return Change(t, index, before.form, after.form)
    return None


def _likeliest_cut(fit: Fit) -> int | None:
    """The row with the largest score statistic for "the parameters differ from here on"."""
    own = len(fit.jacobian) - int(fit.problem.noise_terms.sum())
    jacobian, rows = fit.jacobian[:own], len(fit.errors)
    jacobian = jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-300)
    margin = max(int(SHORTEST_SIDE * min(form.settling() for form in fit.forms)), 30)
    margin = min(margin, rows // 4)
    if margin < 30:
        return None
    # Cuts lie closer near the end, where a change should be seen soon.
    spacing = np.linspace(1, 0, CUTS) ** 1.5 * (rows - 2 * margin)
    cuts = np.unique(rows - margin - spacing.astype(int))
    blocks = np.split(np.vstack([jacobian, fit.errors]), cuts, axis=1)
    sums = np.cumsum([block[:-1] @ block.T for block in blocks], axis=0)
    early, late = sums[:-1], sums[-1] - sums[:-1]
    ridge = 1e-6 * np.eye(own)
    statistic = sum(
        (side[..., -1] * np.linalg.solve(side[..., :-1] + ridge, side[..., -1:])[..., 0]).sum(
            axis=1
        )
        for side in (early, late)
    ) / np.float64(fit.variance)
    return int(cuts[statistic.argmax()]) if statistic.max() > SUSPICIOUS else None


def _side(fit: Fit) -> list[Estimate]:
    found = []
    for index, estimate in enumerate(estimates(Choice(fit, [], []))):
        form, factors = fit.problem.data.in_units(estimate.form, index)
        found.append(Estimate(form, estimate.covariance * np.outer(factors, factors)))
    return found
