"""One step of the general polynomial predictor, and its gradient.

    w = φᵀθ        with φ = [1, −x(t − k)…, u(t − nk − k)…]; x is y, or w itself if it `simulates`
    v = y − w      e = D/C·v

The estimator's θ is [offset, a, b, d, c].
"""

import math
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats, Struct, Structs
from loopid.kernels.compiled import inline, subroutine, template
from loopid.kernels.layout import COUNT, REAL, struct
from loopid.models.lags import Lags, past
from loopid.recursive.linearised import is_stable

# Missing values are bridged with held ones for this many samples beyond the time that one stays in
# the regressor. After more, the predictor's state is stale and it starts again.
BRIDGE = 8
# The furthest that a root of F may lie from the origin: stable, yet all but an integrator.
PLANT_RADIUS = 0.99999
# The same for C. It is further in, so that 1/C forgets its start within a few thousand samples.
NOISE_RADIUS = 0.999
# The samples of a fit must span F's slowest time constant this many times. A slower pole would
# only serve to fit a drift.
TIME_CONSTANTS_IN_RING = 6

RUN = struct(
    now=COUNT,  # Steps taken. Masked by the rings' size, it is the index of the present.
    running=COUNT,  # Flag: the predictor has started, and its past is valid.
    misses=COUNT,  # Steps in a row at which a missing value was bridged.
    waiting=COUNT,  # Steps still to pass before errors are learnt from.
)
# One step of the predictor, in the symbols above.
PAST = struct(
    w=REAL,  # The plant model's output.
    v=REAL,  # The disturbance, y − w.
    e=REAL,  # The prediction error.
)


class PemDesign(NamedTuple):
    """The structure of the predictor, which all loops of a pool share."""

    terms: Structs  # Those of ARX with no delay.
    offset: int  # 1 if θ begins with an offset, or else 0.
    na: int  # The order of the plant's denominator, A or F.
    nd: int  # The order of D.
    nc: int  # The order of C.
    taps: int  # The most lags of any one signal.
    simulates: bool  # Whether φ holds past w, and not past y.
    instruments: bool  # Whether the error is A·v, and φ takes the gradient's place.
    searched: bool  # Whether the data choose the delays.


class PredictorMemory(NamedTuple):
    """What the predictor keeps from one step to the next."""

    run: Struct
    past: Structs  # A ring of w, v and e.
    output_slopes: Floats  # A ring of ∂w/∂θ.
    error_slopes: Floats  # A ring of −∂e/∂θ.
    held: Floats  # The last known value of each term of φ.


@template
def denominator(design: PemDesign, theta: Floats) -> Floats:
    return theta[design.offset : design.offset + design.na]


@subroutine
def is_usable(design: PemDesign, theta: Floats, radius: float) -> bool:
    """Whether the predictor is stable, with F's roots within `radius`."""
    if design.simulates and not is_stable(denominator(design, theta), radius):
        return False
    return is_stable(theta[len(theta) - design.nc :], NOISE_RADIUS)


@inline
def lagged(term: Struct, lags: Lags, delays: Structs, back: int) -> float:
    """A term's value as measured, `back` samples ago."""
    if not term.sign:
        return 1.0
    return float(term.sign * past(lags, term.signal, back + delays[term.signal].nk + term.lag))


@subroutine
def step(
    design: PemDesign,
    lags: Lags,
    delays: Structs,
    back: int,
    memory: PredictorMemory,
    theta: Floats,
    wait: int,
    psi: Floats,
) -> float:
    """Advance by the sample `back` ago. Returns e, or NaN if nothing is to be learnt from it.

    After a start, `wait` samples pass before the first, while the filters settle.
    """
    run, y, mask = memory.run, past(lags, 0, back), len(memory.past) - 1
    run.now += 1
    bridged = _regressor(design, lags, delays, back, memory)
    run.misses = run.misses + 1 if bridged else 0
    if run.misses > design.taps + BRIDGE:
        run.running = 0
    if not run.running:
        if bridged or math.isnan(y):
            return np.nan
        _start(design, lags, back, memory, wait)
    plant, now = len(design.terms), memory.past[run.now & mask]
    now.w = expected = 0.0
    for i in range(plant):
        now.w += memory.held[i] * theta[i]
    for k in range(design.nd):
        expected -= theta[plant + k] * memory.past[(run.now - 1 - k) & mask].v
    for k in range(design.nc):
        expected += theta[plant + design.nd + k] * memory.past[(run.now - 1 - k) & mask].e
    known = not (bridged or math.isnan(y))
    now.v = y - now.w if known else expected
    error = now.e = now.v - expected
    _gradient(design, memory, theta, psi)
    if design.instruments:
        for k in range(design.na):
            error += theta[design.offset + k] * memory.past[(run.now - 1 - k) & mask].v
        for i in range(plant):
            psi[i] = memory.held[i]
        run.waiting = run.waiting if known else max(run.waiting, design.na + 1)
    if bridged:  # a held value may be far off, and the noise model must first take that in
        run.waiting = max(run.waiting, 1 + design.nd + design.nc)
    if not math.isfinite(error):
        run.running = 0
    if run.waiting:
        run.waiting -= 1
        return np.nan
    return error if known else np.nan


@inline
def _regressor(
    design: PemDesign, lags: Lags, delays: Structs, back: int, memory: PredictorMemory
) -> bool:
    """Set `held` to φ. True if a missing value has been bridged."""
    bridged, mask = False, len(memory.past) - 1
    for i in range(len(design.terms)):
        term = design.terms[i]
        if term.sign < 0 and design.simulates and memory.run.running:
            memory.held[i] = -memory.past[(memory.run.now - term.lag) & mask].w
            continue
        value = lagged(term, lags, delays, back)
        if math.isnan(value):
            bridged = True
        else:
            memory.held[i] = value
    return bridged


@inline
def _start(design: PemDesign, lags: Lags, back: int, memory: PredictorMemory, wait: int) -> None:
    """Start the predictor from the measured output, with no error so far."""
    memory.run.running, memory.run.waiting = 1, wait
    for k in range(len(memory.past)):
        slot = (memory.run.now - k) & (len(memory.past) - 1)
        memory.past[slot].w = past(lags, 0, back + k) if k <= design.na else 0.0
        memory.past[slot].v = memory.past[slot].e = 0.0
        for i in range(memory.error_slopes.shape[1]):
            memory.output_slopes[slot, i] = memory.error_slopes[slot, i] = 0.0


@inline
def _gradient(design: PemDesign, memory: PredictorMemory, theta: Floats, psi: Floats) -> None:
    """Set `psi` to ψ = −∂e/∂θ, and add the present to the rings of slopes."""
    now, mask, plant = memory.run.now, len(memory.past) - 1, len(design.terms)
    slopes, errors, noise = memory.output_slopes, memory.error_slopes, plant + design.nd
    for i in range(plant):
        slope = memory.held[i]
        for k in range(design.na if design.simulates else 0):
            slope -= theta[design.offset + k] * slopes[(now - 1 - k) & mask, i]
        slopes[now & mask, i] = slope
        for k in range(design.nd):
            slope += theta[plant + k] * slopes[(now - 1 - k) & mask, i]
        psi[i] = slope
    for k in range(design.nd):
        psi[plant + k] = -memory.past[(now - 1 - k) & mask].v
    for k in range(design.nc):
        psi[noise + k] = memory.past[(now - 1 - k) & mask].e
    for i in range(len(theta)):
        for k in range(design.nc):
            psi[i] -= theta[noise + k] * errors[(now - 1 - k) & mask, i]
        errors[now & mask, i] = psi[i]


@subroutine
def shift(memory: PredictorMemory, change: Floats) -> None:
    """Make the past what it would have been with θ + change, to first order."""
    for slot in range(len(memory.past)):
        earlier = memory.past[slot]
        for i in range(len(change)):
            moved = memory.output_slopes[slot, i] * change[i]
            earlier.w, earlier.v = earlier.w + moved, earlier.v - moved
            earlier.e -= memory.error_slopes[slot, i] * change[i]
