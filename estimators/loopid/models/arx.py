"""ARX with a given structure, and its special cases AR and FIR."""

import math
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.intake.steps import Steps
from loopid.kernels.columns import WEIGHT, T, Y
from loopid.kernels.compiled import disjoint_kernel, inline, subroutine
from loopid.kernels.intrinsics import is_rare, on_stack, shaped
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct
from loopid.models.kind import DYNAMIC_SPAN, SPAN_PER_PARAMETER
from loopid.models.lags import Lags, blocks, past, push
from loopid.models.linear import LinearKind
from loopid.models.theta_map import ThetaMap
from loopid.recursive.estimator import elapse, predict, update
from loopid.recursive.state import Factor, factor_of, with_size
from loopid.recursive.trace import ThetaTrace, add_point, is_due
from loopid.recursive.tracking import MEMORY_RESPONSES, Terms, note_move, trust, watch
from loopid.recursive.tracking import blocks as tracking_blocks
from loopid.recursive.unrolling import ANY_SIZE, UNROLLED_SIZES, Unrolled
from loopid.specs.linear import Ar, Arx, Fir
from loopid.specs.loop import LoopSpec

# A term of the regressor φ: a sign times a lagged signal.
TERM = struct(
    sign=REAL,  # −1 for a past output, 1 for an input, and 0 for the constant term.
    signal=COUNT,  # 0 for the output, and 1 + j for input j.
    lag=COUNT,  # In samples.
)
# A small θ gets a kernel for its size, which takes some seconds to compile, at the first call with
# more than this many steps. A server's event loop makes no such call.
LONG_CALL = 6000
# A response is taken to last this many samples, plus the delay, plus this many lags...
SHORTEST_RESPONSE = 16
RESPONSE_LAGS = 4
# ...of at most this many samples, which an integrator gets.
LONGEST_LAG = 100.0


@inline
def regressor(terms: Structs, lags: Lags, out: Floats) -> None:
    """Write [φ y] for the present sample into `out`."""
    for i in range(len(terms)):
        term = terms[i]
        out[i] = term.sign * past(lags, term.signal, term.lag) if term.sign else 1.0
    out[len(terms)] = past(lags, 0, 0)


@inline
def has_input_moved(lags: Lags) -> bool:
    moved = False
    for signal in range(1, lags.values.shape[1]):
        moved |= abs(past(lags, signal, 0) - past(lags, signal, 1)) > 0
    return moved


@subroutine
def time_response(terms: Structs, theta: Floats, state: Struct) -> None:
    """Tell tracking how long the plant takes: its lag is about 1/A(1) samples."""
    a, longest, outputs = 1.0, 0, 0
    for i in range(len(terms)):
        longest = max(longest, terms[i].lag)
        if terms[i].sign < 0:
            a, outputs = a + theta[i], outputs + 1
    lag = 1 / a if a > 1 / LONGEST_LAG else LONGEST_LAG
    state.response = SHORTEST_RESPONSE + longest + int(RESPONSE_LAGS * lag)
    state.settling = outputs + int(lag) + SHORTEST_RESPONSE // 2


@inline
def run(
    unrolled: Unrolled,
    terms: Structs,
    layout: Terms,
    steps: Steps,
    lags: Lags,
    factors: Factor,
    trackers: Structs,
    traces: ThetaTrace,
) -> None:
    """Update each step's loop. A missing value anywhere in [φ y] skips the update."""
    raw, phi = on_stack(factors.upper.shape[2]), on_stack(factors.upper.shape[2])
    i = 0
    while i < len(steps.rows):
        row = steps.rows[i]
        loop_lags = Lags(lags.cursor[row], lags.values[row])
        factor, tracker = factor_of(factors, row), trackers[row]
        while i < len(steps.rows) and steps.rows[i] == row:
            sample, gap, i = steps.table[np.uint64(i)], steps.gaps[np.uint64(i)], i + 1
            push(loop_lags, gap, sample)
            regressor(terms, loop_lags, raw)
            total = 0.0
            for k in range(len(raw)):
                total += raw[k]
            elapse(factor, gap, sample[Y], unrolled)
            if is_rare(not math.isfinite(total)):
                regressor(terms, loop_lags, phi)
                predict(factor, phi)
                continue
            error = update(factor, raw, sample[WEIGHT], trust(tracker), True, unrolled)
            if tracker.enabled and sample[WEIGHT] > 0 and not factor.state.frozen:
                note_move(tracker, sample, has_input_moved(loop_lags))
                watch(tracker, factor, layout, error * math.sqrt(sample[WEIGHT]), sample[T])
            if is_rare(is_due(traces, row, factor)):
                point = add_point(traces, row, factor, sample[T], phi[:0])
                time_response(terms, traces.theta[row, point], tracker)
                factor.state.shortest = MEMORY_RESPONSES * tracker.response


@disjoint_kernel
def advance(
    unrolled: Unrolled,
    terms: Structs,
    layout: Terms,
    steps: Steps,
    lags: Lags,
    factors: Factor,
    trackers: Structs,
    traces: ThetaTrace,
) -> None:
    size = len(unrolled) or len(terms)
    terms, factors = shaped(terms, (size,)), with_size(factors, size)
    run(unrolled, terms, layout, steps, lags, factors, trackers, traces)


def linear_terms(offset: bool, na: int, nb: list[int], nk: list[int]) -> Structs:
    """The terms of ARX. The offset comes first, which centres the other terms as they go in."""
    terms = [(0.0, 0, 0)] * offset + [(-1.0, 0, 1 + i) for i in range(na)]
    terms += [(1.0, 1 + j, nk[j] + i) for j in range(len(nb)) for i in range(nb[j])]
    return np.array(terms, TERM)


class FixedArx(LinearKind):
    def __init__(self, structure: Arx | Ar | Fir, inputs: list[str]) -> None:
        self._structure, self.inputs = structure, len(inputs)
        self.terms = linear_terms(structure.offset, *structure.orders(len(inputs))[:3])
        self.size = len(self.terms)
        self.span = max(DYNAMIC_SPAN, SPAN_PER_PARAMETER * self.size)
        self._layout = Terms(structure.offset, int(np.sum(self.terms["sign"] <= 0)))
        self._theta_map = ThetaMap.reordered(structure, structure.names(inputs), self.order())

    def blocks(self) -> list[Block]:
        return [*blocks(1 + self.inputs, int(self.terms["lag"].max())), *tracking_blocks()]

    def start(self, row: Struct, spec: LoopSpec) -> None:
        super().start(row, spec)
        row["lags_values"] = np.nan
        if (self.terms["sign"] < 0).any() and (self.terms["sign"] > 0).any():
            row["estimator"]["first_input"] = self._layout.first_input

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        lags = Lags(arrays["lags_cursor"], arrays["lags_values"])
        is_worth_it = self.size in UNROLLED_SIZES and len(steps.rows) > LONG_CALL
        unrolled = (0,) * self.size if is_worth_it else ANY_SIZE
        return (
            advance,
            unrolled,
            self.terms,
            self._layout,
            steps,
            lags,
            factors,
            arrays["tracking"],
            traces,
        )

    def order(self) -> Ints:
        return np.roll(np.arange(self.size), int(self._structure.offset))

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        return self._theta_map
