"""The neural NARX, as the engine sees it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import REAL, Arrays, Block
from loopid.models import lags, warm_start
from loopid.models.kind import RecursiveModel
from loopid.models.neural.kernel import advance, evaluate
from loopid.models.neural.network import Network
from loopid.models.nonlinear import Nonlinear
from loopid.models.refitted import Refitted
from loopid.models.terms.kernel import TAP
from loopid.models.theta_map import ThetaMap
from loopid.recursive.linearised import spare_factors
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.reports.model import Scaling
from loopid.specs.loop import LoopSpec
from loopid.specs.nonlinear import Neural

# Multiples of the golden ratio, modulo 1, spread evenly. They stand in for random first weights.
GOLDEN = 0.6180339887498949
# Small, so that the network starts nearly linear; not zero, or its units would have no gradient.
FIRST_OUTPUT_WEIGHT = 0.01


class NeuralNarx(Refitted):
    def __init__(self, structure: Neural, inputs: list[str]) -> None:
        taps = structure.taps(inputs)
        self._structure, self._signals = structure, 1 + len(inputs)
        self._names = ["offset", *(tap.name for tap in taps)]
        unit_names = ["bias", *self._names[1:], "output"]
        self._names += [
            f"{name}@{unit + 1}" for unit in range(structure.hidden) for name in unit_names
        ]
        self.size = len(self._names)
        # Units must start unlike each other. This sequence is the same on every machine.
        units = (np.arange(structure.hidden * len(unit_names)) ** 2 * GOLDEN % 1 * 2 - 1).reshape(
            -1, len(unit_names)
        )
        units[:, 1:] /= np.sqrt(len(taps))
        units[:, -1] = FIRST_OUTPUT_WEIGHT
        initial = np.append(np.zeros(1 + len(taps)), units)
        self._network = Network(
            np.array([tap[:2] for tap in taps], TAP), structure.recurrent, initial
        )

    def blocks(self) -> list[Block]:
        longest = int(self._network.taps["lag"].max())
        return [
            *lags.blocks(self._signals + 1, longest + warm_start.WARM_START_SAMPLES),
            *warm_start.blocks(self._signals),
            Block(
                "fed_back", REAL, (self._structure.na * self._structure.recurrent, self.size + 1)
            ),
        ]

    def start(self, row: Struct, spec: LoopSpec) -> None:
        row["lags_values"], row[warm_start.STATS_BLOCK]["scale"] = np.nan, 1.0

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        rings = lags.Lags(arrays["lags_cursor"], arrays["lags_values"])
        buffers = (
            rings,
            arrays[warm_start.WARM_START_BLOCK],
            arrays[warm_start.STATS_BLOCK],
            arrays["fed_back"],
        )
        return advance, self._network, steps, *buffers, factors, traces, spare_factors(self.size)

    def load(self) -> None:
        taps, stats = self._network.taps, np.zeros(self._signals, warm_start.SIGNAL_STATS)
        evaluate(
            taps, stats, np.zeros((1, self.size)), np.empty((0, len(taps))), False, np.empty(0)
        )

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        return ThetaMap.reordered(self._structure, self._names, self.order())

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        found = super().recursive(row, inputs)
        stats = np.array(row[warm_start.STATS_BLOCK])
        taps = self._network.taps
        model = Nonlinear(partial(evaluate, taps, stats), taps, found.theta, found.root, stats)
        scaling = {
            name: Scaling(centre=signal_stats["centre"], scale=signal_stats["scale"])
            for name, signal_stats in zip(["y", *inputs], stats, strict=True)
        }
        return replace(found, predictor=model, extras={"scaling": scaling})
