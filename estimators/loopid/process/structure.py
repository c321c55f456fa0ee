"""From data to the simplest forms that they support."""

from dataclasses import dataclass

import numpy as np

from loopid.arrays import Floats
from loopid.process.dataset import Dataset
from loopid.process.evolution import evolved
from loopid.process.fit import Fit, Problem, inverse
from loopid.process.forms import Form, distance
from loopid.process.kernels import NOISE_TERMS
from loopid.process.search import Search
from loopid.specs.loop import ProcessKind

# A richer form must lower the BIC by this much, and change the step response by this share.
EVIDENCE = 2.0
MATTERS = 0.015
# Few plants have one lag only, so a second that changes the response this much needs less deviance.
MATTERS_MUCH = 0.06
SECOND_LAG = 6.0
# Errors beyond this many standard deviations count linearly, not squared (Huber).
HUBER = 3.0
# A noise term stays if it is worth this much deviance.
NOISE_TERM_WORTH = 2.0
# A free initial state readily soaks up what the form lacks, so it must lower the BIC this much.
UNREST = 10.0
# With this many moves or fewer, the data are a step test, which starts from rest.
STEP_TEST_MOVES = 8
# A noise model this far from white, and a fit without it this far away, call for a second try.
COLOURED = 0.3
ELSEWHERE = 0.03
# Integrators are tried where the lag is at least this many dead times, or this share of the data.
SLOW = 3.0
SLOW_SHARE = 0.03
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


def noise_alone(problem: Problem) -> Fit:
    """The output explained by its own past, with no input."""
    return Fit(problem, [], np.zeros(NOISE_TERMS)).refined(4)


def rough(data: Dataset, longest_delay: float) -> list[Fit]:
    """First-order fits from several starts, best first."""
    problem = Problem.plain(data, longest_delay)
    fits = [Fit(problem, [], np.zeros(NOISE_TERMS))]
    inputs = len(data.u)
    for turn in range(inputs if inputs == 1 else 2 * inputs):
        index, best = turn % inputs, fits[0]
        guesses = _search(best, index).first_order()
        starts = [with_own_noise(best.with_form(index, guess)) for guess in guesses]
        fits = sorted((start.refined(2) for start in starts), key=lambda fit: fit.variance)
    return [fits[0].refined(6), *fits[1:]]


def choose(fits: list[Fit], kind: ProcessKind | None, *, evolve: bool) -> Choice:
    """Carry rough fits on to the best forms: of `kind`, or of a richer one that reduces to it."""
    best, richer = _tidied(fits[0]), []
    for index in range(len(best.forms)):
        tried = _all_kinds(evolved(best, index) if evolve else best, index, kind)
        for name in tried.keys() - {"fopdt"} if evolve else ():
            tried[name] = evolved(tried[name], index)
        if kind:
            tried = {name: tried[name] for name in REDUCIBLE.get(kind, (kind,))}
        best, *others = sorted(tried.values(), key=lambda fit: (fit.forms[index].size, fit.bic))
        for other in others:
            if _improves(other, best, index):
                best = other
        richer += [fit for fit in others if fit.forms[index].size > best.forms[index].size]
        richer = [fit for fit in richer if fit.variance <= best.variance]
    return Choice(_pruned(best), richer, fits)


def quick(data: Dataset, like: Fit) -> Fit:
    """A fit of other data in the forms of `like`, starting from it."""
    start = Fit(Problem.plain(data, like.problem.longest_delay), like.forms, like.noise)
    return _robust(with_own_noise(start).refined(8))


def with_own_noise(fit: Fit) -> Fit:
    """The noise model that suits what the forms leave, which a joint step is slow to find."""
    terms = int(fit.problem.noise_terms.sum())
    if not terms:
        return fit
    means, noise = fit.jacobian[-terms:], fit.noise.copy()
    noise[fit.problem.noise_terms] += fit.stationary(inverse(means @ means.T), means @ fit.errors)
    return Fit(fit.problem, fit.forms, noise)


def _search(fit: Fit, index: int) -> Search:
    """Over what the other inputs leave of the output."""
    data, own = fit.problem.data, np.zeros(len(fit.errors))
    if index < len(fit.forms):
        data.respond(fit.forms[index], index, own)
    return Search(data, index, fit.disturbance + own, fit.problem.longest_delay)


def _tidied(fit: Fit) -> Fit:
    """With the dead time roughly known: drop the rows that it makes unknowable, tame outliers."""
    data = fit.problem.data
    if len(data.parts) > 1 or np.count_nonzero(np.diff(data.u)) > STEP_TEST_MOVES:
        data = data.without_starts(int(max(form.dead_time for form in fit.forms)) + 1)
        fit = fit.on(data=data, weights=np.ones(len(data.y)))
    return _robust(fit)


def _robust(fit: Fit) -> Fit:
    size = np.abs(fit.errors / fit.problem.weights)
    # The floor keeps quantised or noise-free data, whose median error is nil, from losing all.
    deviation = max(1.4826 * float(np.median(size)), 0.5 * np.sqrt(fit.variance))
    weights: Floats = np.sqrt(1 / np.maximum(size / (HUBER * deviation), 1.0))
    return fit.on(weights=weights).refined(6)


def _all_kinds(first: Fit, index: int, wanted: ProcessKind | None) -> dict[ProcessKind, Fit]:
    def best_of(base: Fit, starts: list[Form]) -> Fit:
        trials = [base.with_form(index, start) for start in starts]
        best = min(trials, key=lambda fit: fit.variance).refined(10)
        if len(starts) > 3 and best.noise.sum() > COLOURED:
            # The noise model may be hiding what the form lacks, so try once without it.
            bare = base.on(noise_terms=np.zeros(NOISE_TERMS, bool))
            trials = [bare.with_form(index, start) for start in starts]
            forms = min(trials, key=lambda fit: fit.variance).refined(5).forms
            other = with_own_noise(Fit(base.problem, forms, np.zeros(NOISE_TERMS)))
            if distance(forms[index], best.forms[index], forms[index].settling() + 2) > ELSEWHERE:
                best = min(best, other.refined(5), key=lambda fit: fit.variance)
        return best

    lag, delay = first.forms[index].lag, first.forms[index].dead_time
    tried: dict[ProcessKind, Fit] = {"fopdt": first}
    slow = lag > SLOW * delay and lag > SLOW_SHARE * first.problem.data.longest
    if wanted in ("ipdt", "ipdt_lag") or (not wanted and (slow or lag > 10 * (delay + 1))):
        tried["ipdt"] = best_of(first, [Form("ipdt", dead_time=delay)])
        starts = [
            Form("ipdt_lag", lag=share * (delay + 1), dead_time=max(1 - share, 0.3) * delay)
            for share in (0.2, 0.6, 2.0)
        ]
        tried["ipdt_lag"] = best_of(tried["ipdt"], starts)
    if wanted in ("ipdt", "ipdt_lag"):
        return tried
    # Each start moves some dead time into a second lag, and keeps the mean delay.
    starts = [two_lags(lag, small, delay - small) for small in (0.15 * delay + 0.1, delay / 2)]
    starts += [
        Form("sopdt", lag=lag * scale, damping=damping, dead_time=delay - lag * moved)
        for scale, damping, moved in ((0.6, 1.0, 0.3), (1.0, 0.6, 0.5), (2.0, 0.3, 1.3))
    ]
    tried["sopdt"] = second = best_of(first, [*starts, _search(first, index).resonant()])
    found = second.forms[index]
    starts = [found.but(dead_time=share * found.dead_time) for share in (1.0, 0.7, 0.4, 0.1)]
    starts += [two_lags(lag * ratio, lag * 0.7, delay) for ratio in (4.0, 15.0)]
    starts += [two_lags(lag, 0.4 * lag, share * delay) for share in (0.7, 0.4, 0.1)]
    tried["sopdt_zero"] = best_of(second, [form.but(kind="sopdt_zero") for form in starts])
    for fit in () if wanted else (second, tried["sopdt_zero"]):
        # Two lags, of which one outlasts the data, may be an integrator that was missed above.
        form = fit.forms[index]
        slow_lag, fast_lag = form.time_constants()
        if slow_lag > fit.problem.data.longest / 2:
            other = best_of(fit, [Form("ipdt_lag", lag=fast_lag, dead_time=form.dead_time)])
            tried["ipdt_lag"] = min(tried.get("ipdt_lag", other), other, key=lambda f: f.variance)
    return tried


def two_lags(one: float, other: float, dead_time: float) -> Form:
    lag = float(np.sqrt(one * max(other, 0.05)))
    return Form("sopdt", lag=lag, damping=(one + other) / (2 * lag), dead_time=dead_time)


def _improves(richer: Fit, plain: Fit, index: int) -> bool:
    one, other = plain.forms[index], richer.forms[index]
    horizon = min(max(one.settling(), other.settling()), plain.problem.data.longest) + 2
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
        # Its initial states are charged what they gain by chance; most are dropped later.
        return plain.deviance - richer.deviance > SECOND_LAG + richer.size - plain.size - 1
    return richer.bic < plain.bic - EVIDENCE and gap > MATTERS


def _pruned(fit: Fit) -> Fit:
    """Drop the initial states and the noise terms that the data do not call for."""
    rested = fit.on(transient=False).refined(4)
    fit = rested if rested.bic < fit.bic + UNREST else fit
    terms = fit.problem.noise_terms.copy()
    normal = fit.jacobian @ fit.jacobian.T
    own = len(normal) - int(terms.sum())
    covariance, values = fit.variance * inverse(normal)[own:, own:], fit.noise[terms]
    places = np.flatnonzero(terms)
    while terms.any():
        worth = np.where(
            terms[places], values**2 / np.maximum(covariance.diagonal(), 1e-300), np.inf
        )
        i = int(worth.argmin())
        if worth[i] > NOISE_TERM_WORTH:
            break
        # Condition the others on this one being zero.
        terms[places[i]], lever = False, covariance[i] / max(covariance[i, i], 1e-300)
        values, covariance = values - lever * values[i], covariance - np.outer(lever, covariance[i])
    noise = np.zeros(NOISE_TERMS)
    noise[places] = values
    return Fit(fit.on(noise_terms=terms).problem, fit.forms, noise).refined(6)
