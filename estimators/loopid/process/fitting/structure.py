"""From rough fits to the simplest forms, start and noise model that the data support."""

from dataclasses import dataclass, replace

import numpy as np

from loopid.process.fitting.evolution import evolved
from loopid.process.fitting.fit import WHITE, Fit, inverse
from loopid.process.fitting.problem import LARGE_LOADS
from loopid.process.fitting.rough import (
    Rough,
    is_mostly_start,
    search,
    starts_in_motion,
)
from loopid.signals.series import DEVIATION_PER_MEDIAN, count_reversals
from loopid.specs.loop import ProcessKind
from loopid.transfer.forms import Form, distance, two_lags

# A richer form must lower the BIC by this much, and change the step response by this share.
EVIDENCE = 2.0
MATTERS = 0.015
# Few plants have one lag only, so a second that changes the response this much needs less deviance.
MATTERS_MUCH = 0.06
SECOND_LAG = 6.0
# Errors beyond this many standard deviations count linearly, not squared (Huber).
HUBER = 3.0
# A noise term stays if it is worth this much deviance, as by Akaike's criterion.
NOISE_TERM_WORTH = 2.0
# Under large loads, a richer form may not take this many times as long to settle.
MUCH_SLOWER = 3.0
# A noise model this far from white, and a fit without it this far away, call for a second try.
COLOURED = 0.3
ELSEWHERE = 0.03
# Integrators are tried where the lag is at least this many dead times and this share of the data,
# or the larger number of dead times alone.
SLOW = 3.0
SLOW_SHARE = 0.03
VERY_SLOW = 10.0
# From this many reversals of the input on, a slow tail can be told from a drift.
MANY_MOVES = 8
REDUCIBLE: dict[ProcessKind, tuple[ProcessKind, ...]] = {
    "fopdt": ("fopdt", "sopdt", "sopdt_zero"),
    "sopdt": ("sopdt", "sopdt_zero"),
}


@dataclass(frozen=True)
class Choice:
    """The fit chosen, the richer ones that lost to it, and first-order fits from other starts."""

    fit: Fit
    richer: list[Fit]
    rivals: list[Fit]


@dataclass(frozen=True)
class Wanted:
    """What the user has said of the forms, and whether to search for them by evolution too."""

    kind: ProcessKind | None
    settles: bool
    evolve: bool


def choose(rough: Rough, wanted: Wanted) -> Choice:
    """Carry rough fits on to the best forms: of the kind, or of a richer one that reduces to it."""
    start = robust(rough.best)
    if not (rough.in_motion or _hides_motion(start)):
        return _finished(_best_forms(start, rough.at_rest, wanted))
    start = start if rough.in_motion else start.on(at_rest=False)
    moving = _best_forms(_without_starts(start), rough.in_motion or rough.at_rest, wanted)
    rested = moving.fit.on(at_rest=True).refined(6)
    if starts_in_motion(moving.fit, rested) and not is_mostly_start(moving.fit):
        return _finished(moving)
    # The free state may only have stood in for what a first-order form lacks, or for the response
    # to an early move. So the forms are chosen from rest too, and compared on all the rows.
    first = rough.at_rest[0].on(weights=start.problem.weights).refined(4)
    afresh = _best_forms(first, rough.at_rest, wanted)
    carried = Choice(Fit(first.problem, rested.forms, rested.noise).refined(4), [], rough.at_rest)
    resting = min(afresh, carried, key=lambda choice: choice.fit.bic)
    in_motion = Fit(start.problem, moving.fit.forms, moving.fit.noise)
    return _finished(moving if starts_in_motion(in_motion, resting.fit) else resting)


def _hides_motion(resting: Fit) -> bool:
    """Whether a start in motion wins once the rows within the dead time are left out.

    Neither start can follow those rows, and the noise model that they call for hides the rest.
    """
    if resting.noise.sum() < COLOURED:
        return False
    short = _without_starts(resting)
    return starts_in_motion(short.on(at_rest=False).with_own_noise().refined(3), short)


def robust(fit: Fit) -> Fit:
    """Refitted with less weight on the rows that it follows worst."""
    size = np.abs(fit.errors / fit.problem.weights)
    # The floor keeps quantised or noise-free data, whose median error is nil, from losing all.
    deviation = max(DEVIATION_PER_MEDIAN * float(np.median(size)), 0.5 * np.sqrt(fit.variance))
    return fit.on(weights=np.sqrt(1 / np.maximum(size / (HUBER * deviation), 1.0))).refined(6)


def _best_forms(best: Fit, rivals: list[Fit], wanted: Wanted) -> Choice:
    richer: list[Fit] = []
    kind, evolve = wanted.kind, wanted.evolve
    for index in range(len(best.forms)):
        tried = _all_kinds(evolved(best, index) if evolve else best, index, kind)
        for name in tried.keys() - {"fopdt"} if evolve else ():
            tried[name] = evolved(tried[name], index)
        if kind:
            tried = {name: tried[name] for name in REDUCIBLE.get(kind, (kind,))}
        elif wanted.settles or (index and not best.forms[0].integrates):
            # An output that settles does so for any input.
            tried = {name: fit for name, fit in tried.items() if not fit.forms[index].integrates}
        best, *others = sorted(tried.values(), key=lambda fit: (fit.forms[index].size, fit.bic))
        for other in others:
            if _improves(other, best, index):
                best = other
        best = _settling_with_the_first(best, index) if index and not kind else best
        richer += [fit for fit in others if fit.forms[index].size > best.forms[index].size]
        richer = [fit for fit in richer if fit.variance <= best.variance]
    return Choice(best, richer, rivals)


def _settling_with_the_first(fit: Fit, index: int) -> Fit:
    """A weak input's lag readily runs off after a drift. One near the first's is likelier."""
    main, form = fit.forms[0], fit.forms[index]
    if not form.settling() > fit.data.longest > main.settling() or main.integrates:
        return fit
    lag = main.time_constants()[0]
    other = fit.with_form(index, two_lags(lag, lag / 2, main.dead_time))
    slow, quick = (_under_free_drift(one, 8) for one in (fit, other))
    is_as_good = quick.deviance < slow.deviance + SECOND_LAG
    return quick if is_as_good and quick.forms[index].settling() < fit.data.longest else fit


def _under_free_drift(fit: Fit, iterations: int) -> Fit:
    return fit.on(best_simulation=np.inf).with_own_noise().refined(iterations)


def _all_kinds(first: Fit, index: int, wanted: ProcessKind | None) -> dict[ProcessKind, Fit]:
    """The best fit of each kind that is worth trying for one input."""
    lag, delay = first.forms[index].lag, first.forms[index].dead_time
    pace, longest = first.data.pace, first.data.longest
    tried: dict[ProcessKind, Fit] = {"fopdt": first}
    is_slow = (lag > SLOW * delay and lag > SLOW_SHARE * longest) or lag > VERY_SLOW * (
        delay + pace
    )
    if wanted in ("ipdt", "ipdt_lag") or (not wanted and is_slow):
        tried["ipdt"] = _best_of(first, index, [Form("ipdt", dead_time=delay)])
        starts = [
            Form("ipdt_lag", lag=share * (delay + pace), dead_time=max(1 - share, 0.3) * delay)
            for share in (0.2, 0.6, 2.0)
        ]
        tried["ipdt_lag"] = _best_of(tried["ipdt"], index, starts)
    if wanted in ("ipdt", "ipdt_lag"):
        return tried
    # Each start moves some dead time into a second lag, and keeps the mean delay.
    starts = [two_lags(lag, part, delay - part) for part in (0.15 * delay + pace / 10, delay / 2)]
    starts += [
        Form("sopdt", lag=lag * scale, damping=damping, dead_time=delay - lag * moved)
        for scale, damping, moved in ((0.6, 1.0, 0.3), (1.0, 0.6, 0.5), (2.0, 0.3, 1.3))
    ]
    tried["sopdt"] = second = _best_of(first, index, [*starts, search(first, index).resonant()])
    found = second.forms[index]
    starts = [found.but(dead_time=share * found.dead_time) for share in (1.0, 0.7, 0.4, 0.1)]
    starts += [two_lags(lag * ratio, lag * 0.7, delay) for ratio in (4.0, 15.0)]
    starts += [two_lags(lag, 0.4 * lag, share * delay) for share in (0.7, 0.4, 0.1)]
    tried["sopdt_zero"] = _best_of(second, index, [form.but(kind="sopdt_zero") for form in starts])
    for fit in () if wanted else (second, tried["sopdt_zero"]):
        # Two lags, of which one outlasts the data, may be an integrator that was missed above.
        form = fit.forms[index]
        slow_lag, fast_lag = form.time_constants()
        if slow_lag > longest / 2:
            other = _best_of(fit, index, [Form("ipdt_lag", lag=fast_lag, dead_time=form.dead_time)])
            tried["ipdt_lag"] = min(tried.get("ipdt_lag", other), other, key=_variance)
    return tried


def _best_of(base: Fit, index: int, starts: list[Form]) -> Fit:
    best = min((base.with_form(index, start) for start in starts), key=_variance).refined(10)
    if len(starts) > 3 and best.noise.sum() > COLOURED:
        # The noise model may be hiding what the form lacks, so try once without it.
        bare = base.without_noise_model()
        forms = (
            min((bare.with_form(index, start) for start in starts), key=_variance).refined(5).forms
        )
        if distance(forms[index], best.forms[index], forms[index].settling() + 2) > ELSEWHERE:
            best = min(best, Fit(base.problem, forms).with_own_noise().refined(5), key=_variance)
    return best


def _variance(fit: Fit) -> float:
    return fit.variance


def _improves(richer: Fit, plain: Fit, index: int) -> bool:
    one, other = plain.forms[index], richer.forms[index]
    if _follows_the_controller(other, one, richer):
        return False
    if other.lead and other.time_constants()[0] < plain.data.pace:
        return False  # its overshoot would lie between two rows, where nothing checks it
    horizon = min(max(one.settling(), other.settling()), plain.data.longest) + 2
    if one.integrates and other.integrates:
        horizon /= 3
    if other.lead > 0 and (net := sum(other.time_constants()) - other.lead) > 0:
        # A lead that cancels a lag leaves the response as it was, and wins by its free state.
        cancelled = Form("fopdt", other.gain, net, dead_time=other.dead_time)
        if distance(cancelled, other, horizon) < MATTERS / 2:
            return False
    gap = distance(one, other, horizon)
    is_likely = (one.kind, other.kind) == ("fopdt", "sopdt") and gap > MATTERS_MUCH
    if is_likely and other.settling() < 1.2 * one.settling():
        # Its initial states are charged what they gain by chance.
        return plain.deviance - richer.deviance > SECOND_LAG + richer.size - plain.size - 1
    is_better = richer.bic < plain.bic - EVIDENCE and gap > MATTERS
    return is_better and not (other.lead and _is_drift(richer, plain, index))


def _is_drift(richer: Fit, plain: Fit, index: int) -> bool:
    """Whether a tail only wins because the noise model may not follow all of a drifting load.

    After a few moves the two cannot be told apart. After many, a real tail follows each.
    """
    if not plain.data.is_stepped or count_reversals(plain.data.u[index]) < MANY_MOVES:
        return False
    tail, drift = _under_free_drift(richer, 3), _under_free_drift(plain, 3)
    return not tail.bic < drift.bic - EVIDENCE


def _follows_the_controller(richer: Form, plain: Form, fit: Fit) -> bool:
    """Whether a form may owe its gain to feedback, which ties the input to the noise and the load.

    An instant move the wrong way mirrors the controller's gain, and a slow drift its integral.
    """
    if richer.lead < 0 and richer.dead_time + richer.time_constants()[1] < 2 * fit.data.pace:
        return True
    is_slower = not plain.integrates and richer.settling() > MUCH_SLOWER * plain.settling()
    return is_slower and min(fit.problem.best_simulation, fit.simulation_error) > LARGE_LOADS


def _without_starts(fit: Fit) -> Fit:
    """Drop the rows that answer to an unknown past. A richer form would gain by absorbing them."""
    data = fit.data.without_starts(max(form.dead_time for form in fit.forms))
    return fit.on(data=data, weights=fit.problem.weights[data.kept[fit.data.kept]]).refined(4)


def _finished(choice: Choice) -> Choice:
    fit = _with_fewer_noise_terms(_unless_slowly_starting(choice.fit)).refined(6)
    return Choice(fit, choice.richer, choice.rivals)


def _unless_slowly_starting(fit: Fit) -> Fit:
    """A tail that was not at rest is missed by first-order fits, and taken for a load."""
    if not (fit.problem.at_rest and fit.noise.sum() > COLOURED and any(f.lead for f in fit.forms)):
        return fit
    bare = fit.without_noise_model().on(at_rest=False).refined(6)
    moving = Fit(replace(fit.problem, at_rest=False), bare.forms).with_own_noise().refined(4)
    return moving if starts_in_motion(moving, fit) else fit


def _with_fewer_noise_terms(fit: Fit) -> Fit:
    terms, first = fit.problem.noise_terms.copy(), fit.plant_size
    covariance = fit.variance * inverse(fit.normal_equations[0])[first:, first:]
    values, places = fit.noise[terms], np.flatnonzero(terms)
    while terms.any():
        variances = np.maximum(covariance.diagonal(), 1e-300)
        worth = np.where(terms[places], values**2 / variances, np.inf)
        i = int(worth.argmin())
        if worth[i] > NOISE_TERM_WORTH:
            break
        # Condition the others on this one being zero.
        terms[places[i]], lever = False, covariance[i] / variances[i]
        values, covariance = values - lever * values[i], covariance - np.outer(lever, covariance[i])
    noise = WHITE.copy()
    noise[places] = values
    return Fit(fit.on(noise_terms=terms).problem, fit.forms, noise)
