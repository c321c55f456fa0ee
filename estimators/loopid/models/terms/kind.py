"""The kinds that run on the kernel of products."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import Arrays, Block
from loopid.models import lags, warm_start
from loopid.models.arx import FixedArx
from loopid.models.kind import DYNAMIC_SPAN, SPAN_PER_PARAMETER, STATIC_SPAN, Kind, RecursiveModel
from loopid.models.nonlinear import Nonlinear
from loopid.models.quick import QuickKind
from loopid.models.terms import kernel
from loopid.models.terms.kernel import LOGARITHM, MEMBERSHIP, PART, POWER, TAP, TermTable
from loopid.models.theta_map import ThetaMap
from loopid.recursive import tracking, window
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.specs.linear import Ar, Arx, Fir
from loopid.specs.loop import LoopSpec
from loopid.specs.nonlinear import Local, Narmax, Narx, Regression, Tap, Term, Volterra, term_name

TermStructure = Regression | Narx | Narmax | Volterra | Local


def term_table(
    terms: list[Term], taps: list[Tap] | None = None, shares: list[int] | None = None
) -> TermTable:
    """The table of these terms. With `shares`, term i is also weighted by centre shares[i]."""
    taps = taps or sorted({tap for term in terms for tap in term})
    parts: list[tuple[float, int, int]] = []
    edges = [0]
    for index, term in enumerate(terms):
        for tap, power in term.items():
            is_log = power == "log"
            parts.append(
                (0.0 if is_log else float(power), taps.index(tap), [POWER, LOGARITHM][is_log])
            )
        parts += [(shares[index], 0, MEMBERSHIP)] if shares else []
        edges.append(len(parts))
    return TermTable(
        np.array([tap[:2] for tap in taps], TAP),
        np.array(parts, PART),
        np.array(edges, np.int64),
        np.ones(len(terms)),
        np.empty(0),
        variable=0,
        noise=0,
        target=0,
        logarithmic=False,
    )


class Products:
    """The state blocks and the kernel call for one table of terms."""

    def __init__(self, table: TermTable, inputs: int, window_length: int, late: int = 0) -> None:
        """`late` is the slots for which a missing y is awaited."""
        self.table, self._inputs, self._window = table, inputs, window_length
        reach = max(int(table.taps["lag"].max()), table.noise)
        self._longest = reach + late
        self.late_ring = lags.ring_size(self._longest) if late else 0, reach

    def blocks(self) -> list[Block]:
        table = self.table
        return [
            *lags.blocks(1 + self._inputs + bool(table.noise), self._longest),
            Block(warm_start.STATS_BLOCK, warm_start.SIGNAL_STATS, (1 + self._inputs,)),
            *window.blocks(self._window, len(table.signs) + table.noise),
        ]

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        rings = lags.Lags(arrays["lags_cursor"], arrays["lags_values"])
        stats, windows = arrays[warm_start.STATS_BLOCK], window.Window.of(arrays)
        return kernel.advance, self.table, steps, rings, stats, windows, factors, traces


class WindowedArx(FixedArx):
    """ARX, AR or FIR with a sliding window or late outputs, which the unrolled kernel lacks."""

    def __init__(
        self, structure: Arx | Ar | Fir, inputs: list[str], window_length: int, late: int
    ) -> None:
        super().__init__(structure, inputs)
        rows = self.terms.tolist()
        terms: list[Term] = [
            {Tap(signal, lag, ""): 1} if sign else {} for sign, signal, lag in rows
        ]
        table = term_table(terms)._replace(signs=np.array([sign or 1.0 for sign, _, _ in rows]))
        self._products = Products(table, len(inputs), window_length, late)
        self.late_ring = self._products.late_ring

    def blocks(self) -> list[Block]:
        return [*self._products.blocks(), *tracking.blocks()]

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        return self._products.kernel_call(steps, arrays, factors, traces)


class SumOfTerms(Kind):
    def __init__(
        self, structure: TermStructure, inputs: list[str], window_length: int, late: int
    ) -> None:
        self._structure = structure
        if isinstance(structure, Local):
            table, self._names, self._order = _local(structure, inputs)
        else:
            table, self._names, self._order = _polynomial(structure, inputs)
        self._products = Products(table, len(inputs), window_length, late)
        self.size = len(self._names)
        self.late_ring = self._products.late_ring
        least = DYNAMIC_SPAN if structure.is_dynamic else STATIC_SPAN
        self.span = max(least, SPAN_PER_PARAMETER * self.size)

    def blocks(self) -> list[Block]:
        return self._products.blocks()

    def start(self, row: Struct, spec: LoopSpec) -> None:
        row["lags_values"] = np.nan

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        return self._products.kernel_call(steps, arrays, factors, traces)

    def load(self) -> None:
        taps = np.empty((0, len(self._products.table.taps)))
        kernel.evaluate(self._products.table, np.zeros((1, self.size)), taps, False, np.empty(0))

    def order(self) -> Ints:
        return self._order

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        return ThetaMap.reordered(self._structure, self._names, self._order)

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        found, table = super().recursive(row, inputs), self._products.table
        theta = found.theta[self._order]
        model = Nonlinear(
            partial(kernel.evaluate, table),
            table.taps,
            theta,
            found.root[self._order],
            row[warm_start.STATS_BLOCK],
            np.append(1.0, theta[len(table.signs) :]),
        )
        if len(table.centres) and (signal := int(table.taps["signal"][table.variable])):
            model = replace(model, swept=signal, levels=table.centres)
        return replace(found, predictor=model)


class PlainRegression(SumOfTerms, QuickKind):
    """y as a weighted sum of the inputs, whose weights are its gains."""

    def sum_slopes(self, theta_map: ThetaMap, theta: Floats) -> Floats:
        return np.eye(1 + len(self._products.table.taps), len(theta), -1)


def _polynomial(
    structure: Regression | Narx | Narmax | Volterra, inputs: list[str]
) -> tuple[TermTable, list[str], Ints]:
    """The estimator takes the offset first, which centres the other terms as it goes."""
    terms, noise = structure.expanded(inputs), getattr(structure, "nc", 0)
    names = [*map(term_name, terms), *(f"e(t-{k + 1})" for k in range(noise))]
    names += ["offset"] * structure.offset
    table = term_table([{}] * structure.offset + terms)._replace(
        noise=noise, logarithmic=getattr(structure, "output", "y") == "log"
    )
    return table, names, np.roll(np.arange(len(names)), int(structure.offset))


def _local(structure: Local, inputs: list[str]) -> tuple[TermTable, list[str], Ints]:
    """The user's θ goes model by model; the estimator's has all the offsets first."""
    taps, count = structure.taps(inputs), len(structure.centres)
    local_names = [*(tap.name for tap in taps), "offset"]
    names = [f"{name}@{centre:.15g}" for centre in structure.centres for name in local_names]
    order = np.roll(np.arange(len(names)).reshape(count, -1), 1, axis=1).T.ravel()
    terms: list[Term] = [{}] * count + [{tap: 1} for tap in taps for _ in range(count)]
    table = term_table(terms, taps, [*range(count)] * len(local_names))._replace(
        centres=np.array(structure.centres), variable=taps.index(structure.variable(inputs))
    )
    return table, names, order
