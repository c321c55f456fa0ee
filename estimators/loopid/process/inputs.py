"""Which of several inputs to fit, and what can be said of the others.

An input that does nothing has no lag or dead time to find, and a form for it would only follow
the noise. So it is left out, and gets a bound on its effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats
from loopid.process.fitting.empirical import at_a_glance
from loopid.process.fitting.fit import Fit
from loopid.process.fitting.pace import Fittable, at_plant_pace, first_look
from loopid.process.fitting.rough import Rough
from loopid.process.fitting.uncertainty import with_extras
from loopid.signals.stretch import Stretch
from loopid.transfer.estimate import NORMAL_95, Estimate
from loopid.transfer.forms import Form

# An input does next to nothing if its moves surely do under this share of what the strongest's do.
NEXT_TO_NOTHING = 0.15
# One whose response of any shape gains this deviance is fitted at once. Idle ones reach about 10.
SHOWS_AT_ONCE = 25.0
# The responses that stand for any other: a lag and a dead time, as shares of the settling time.
PROBES = ((0.08, 0.0), (0.25, 0.0), (0.2, 0.4))


@dataclass(frozen=True)
class Sorted:
    """`columns` are the loop's inputs in the order of the data. Only the first have forms."""

    rough: Rough
    columns: list[int]


def sorted_fit(samples: Fittable, moving: list[int]) -> Sorted | None:
    """Rough fits of the inputs that matter, strongest first, so that their order is of no account.

    An input that a controller may have moved stays first, since only that is checked for feedback.
    """
    columns, count = moving, 1
    if len(moving) > 1 and (data := first_look(_only(samples, moving, 1))):
        evidence = at_a_glance(data).evidence
        first = data.stretches[0]
        if moving[0] == 0 and (
            first.has_setpoint or (first.auto >= 0).any() or not data.is_stepped
        ):
            evidence[0] = np.inf
        columns = [moving[j] for j in np.argsort(-evidence, kind="stable")]
        count = max(int(np.count_nonzero(evidence > SHOWS_AT_ONCE)), 1)
    if not (found := at_plant_pace(_only(samples, columns, count))):
        return None
    # Leaving out one that may matter would give its effect to those that moved with it.
    left = range(count, len(columns))
    doubtful = [columns[j] for j in left if not is_slight(left_out(found.best, j), found.best)]
    if doubtful:
        columns = list(dict.fromkeys([*columns[:count], *doubtful, *columns]))
        found = at_plant_pace(_only(samples, columns, count + len(doubtful))) or found
    return Sorted(found, columns)


def left_out(fit: Fit, index: int) -> Estimate:
    """No effect, with the doubt that holds whatever an input with no form may do."""
    t = _times(fit)
    probes = [Form("fopdt", lag=lag * t[-1], dead_time=delay * t[-1]) for lag, delay in PROBES]
    step, spread = with_extras(fit, np.array([fit.response(p, fit.data.u[index]) for p in probes]))
    curves, own = np.array([probe.step(t) for probe in probes]), slice(len(probes))
    variance = np.einsum("it,ij,jt->t", curves, spread[own, own], curves)
    bound = (np.abs(step[own] @ curves) + NORMAL_95 * np.sqrt(np.abs(variance))).max()
    return Estimate(probes[0].but(gain=0.0), np.zeros((5, 5))).with_gain_doubt(bound / NORMAL_95)


def is_slight(estimate: Estimate, fit: Fit) -> bool:
    """Whether an input surely does next to nothing beside the strongest of a fit."""
    t = _times(fit)
    most = np.abs(estimate.form.step(t)) + NORMAL_95 * estimate.deviation(lambda one: one.step(t))
    return bool(most.max() < NEXT_TO_NOTHING * np.abs(fit.strongest.step(t)).max())


def _times(fit: Fit) -> Floats:
    return np.linspace(
        0, min(fit.strongest.settling(), fit.data.longest / 2) + 2 * fit.data.pace, 20
    )


def _only(samples: Fittable, columns: list[int], count: int) -> Fittable:
    def chosen(stretches: list[Stretch]) -> list[Stretch]:
        return [replace(stretch, u=stretch.u[:, columns]) for stretch in stretches]

    return replace(
        samples, near=chosen(samples.near), far=lambda: chosen(samples.far()), forms=count
    )
