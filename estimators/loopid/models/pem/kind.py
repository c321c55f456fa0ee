"""The prediction-error kinds, as the engine sees them."""

from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct
from loopid.models import lags, warm_start
from loopid.models.arx import linear_terms
from loopid.models.lags import CURSOR, Lags
from loopid.models.pem.kernel import PemBuffers, advance
from loopid.models.pem.predictor import PAST, RUN, PemDesign, PredictorMemory
from loopid.models.pem.start import LONGEST_SEARCHED, RefitWorkspace
from loopid.models.polynomial import Polynomials
from loopid.models.refitted import Refitted
from loopid.models.theta_map import ThetaMap
from loopid.recursive import window
from loopid.recursive.linearised import spare_factors
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.specs.base import MAX_DELAY
from loopid.specs.linear import Arma, Armax, Bj, Gls, Iv, Oe
from loopid.specs.loop import LoopSpec

PemStructure = Arma | Armax | Gls | Iv | Oe | Bj

# One for the output, which is always zero, then one for each input.
DELAY = struct(
    nk=COUNT,  # The delay in samples, given by the spec or chosen at the last fit.
)
PRIOR = struct(
    prior=COUNT,  # Flag: the user gave θ, as a prior or later, so the loop is never refitted.
)


class PredictionError(Refitted):
    def __init__(self, structure: PemStructure, inputs: list[str], window_length: int) -> None:
        na, nb, nk, nc, nd = structure.orders(len(inputs))
        self._structure, self._window = structure, window_length
        self._delays = [0] + ([1] * len(inputs) if structure.is_searched else nk)
        self._design = PemDesign(
            linear_terms(structure.offset, na, nb, [0] * len(nb)),
            int(structure.offset),
            na,
            nd,
            nc,
            max(na, *nb),
            simulates=structure.is_output_error or isinstance(structure, Iv),
            instruments=isinstance(structure, Iv),
            searched=structure.is_searched,
        )
        self.size, self.context_size = len(self._design.terms) + nd + nc, 1 + len(inputs)
        names = structure.names(inputs)
        # The estimator's θ is [offset, a or f, b, d, c], and each name begins with that letter.
        self._order = np.argsort(["oafbdc".index(name[0]) for name in names], kind="stable")
        longest = self._design.taps + (LONGEST_SEARCHED if structure.is_searched else max(nk))
        # The ring holds each signal and the weight.
        self._ring = lags.blocks(2 + len(inputs), longest + warm_start.WARM_START_SAMPLES)
        depth = lags.ring_size(max(na, nc, nd))
        self._memory = [
            Block("pem_run", RUN),
            Block("pem_past", PAST, (depth,)),
            Block("pem_output_slopes", REAL, (depth, self.size)),
            Block("pem_error_slopes", REAL, (depth, self.size)),
            Block("pem_held", REAL, (self.size,)),
        ]

    def blocks(self) -> list[Block]:
        return [
            *self._ring,
            *warm_start.blocks(self.context_size),
            Block("delays", DELAY, (self.context_size,), {"nk": MAX_DELAY}),
            *self._memory,
            *window.blocks(self._window, self.size),
            Block("steered", PRIOR),
        ]

    def start(self, row: Struct, spec: LoopSpec) -> None:
        row["lags_values"], row["delays"]["nk"] = np.nan, self._delays
        row["steered"]["prior"] = row[warm_start.WARM_START_BLOCK]["fitted"] = (
            spec.prior is not None
        )

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        loops = PemBuffers(
            Lags(arrays["lags_cursor"], arrays["lags_values"]),
            arrays[warm_start.WARM_START_BLOCK],
            arrays[warm_start.STATS_BLOCK],
            arrays["delays"],
            PredictorMemory(*(arrays[block.name] for block in self._memory)),
            window.Window.of(arrays),
            arrays["steered"],
        )
        spare = RefitWorkspace(
            spare_factors(self.size),
            PredictorMemory(*(np.zeros((1, *block.shape), block.dtype) for block in self._memory)),
            Lags(np.zeros(1, CURSOR), np.empty((1, *self._ring[1].shape))),
            np.zeros(self.context_size, DELAY),
        )
        return advance, self._design, steps, loops, factors, traces, spare

    def steer(self, row: Struct, *, has_theta: bool) -> None:
        super().steer(row, has_theta=has_theta)
        row["steered"]["prior"] |= has_theta

    def order(self) -> Ints:
        return self._order

    def context(self, row: Struct) -> Floats:
        return np.asarray(row["delays"]["nk"], dtype=float)

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        structure = self._structure
        if structure.is_searched:
            nk = np.clip(np.nan_to_num(context[1:]), 0, MAX_DELAY).astype(int).tolist()
            structure = structure.model_copy(update={"nk": nk if len(nk) > 1 else nk[0]})
        return ThetaMap.reordered(structure, structure.names(inputs), self._order)

    def predictor(self, theta_map: ThetaMap, theta: Floats) -> Polynomials:
        return Polynomials.of(theta_map, theta, self.context_size - 1)
