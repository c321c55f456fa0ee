"""A given state-space model under a Kalman filter, as the engine sees it."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import COUNT, REAL, Arrays, Block, struct
from loopid.models.kind import Kind, RecursiveModel
from loopid.models.polynomial import Polynomials
from loopid.models.states.kernel import Filter, System, advance
from loopid.models.states.transfer import polynomials
from loopid.models.theta_map import ThetaMap
from loopid.recursive.factor import load
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.reports.model import StateSpaceReport
from loopid.specs.loop import LoopSpec
from loopid.specs.states import StateSpace

# The variance of an unknown state, in measurement variances as C would show it. It is large enough
# to leave the state to the data, and small enough to keep some digits in the update.
UNKNOWN_VARIANCE = 1e10
# Without a prior, a free entry's deviation is this share of its value, or of its matrix's largest
# if it is zero. So the given value counts as a rough guess.
PRIOR_SPREAD = 0.5
# An entry of A is taken to be known better: a tenth more can make the model unstable.
PRIOR_SPREAD_OF_A = 0.1
# Floors on the size of C and of a free entry, which keep variances finite and positive.
LEAST_C = 1e-15
LEAST_ENTRY = 1e-30

PROGRESS = struct(
    samples=COUNT,  # Samples filtered so far.
    levelled=COUNT,  # Flag: the offset needs no first guess, or has had one.
)


class KalmanFilter(Kind):
    def __init__(self, structure: StateSpace, inputs: list[str]) -> None:
        n, m = len(structure.a), len(inputs)
        matrix = np.zeros((n + 1, n + m + 1))
        matrix[:n, : n + m] = np.hstack([structure.a, structure.b])
        matrix[n, :n], matrix[n, -1] = structure.c, structure.offset
        places = [(i, j) for i in range(n) for j in range(n)]
        places += [(i, n + j) for i in range(n) for j in range(m)]
        places += [*((n, j) for j in range(n)), (n, n + m)]
        named = dict(zip(structure.entries(), places, strict=True))
        free = np.array([named[name] for name in structure.free], np.int64).reshape(-1, 2)
        unknown = (
            UNKNOWN_VARIANCE
            * structure.output_noise
            / max(max(map(abs, structure.c)), LEAST_C) ** 2
        )
        self._structure, self._n = structure, n
        level = structure.free.index("offset") if "offset" in structure.free else -1
        self._system = System(matrix, free, structure.q(), structure.output_noise, unknown, level)
        self.size, self.context_size = len(free), n

    def blocks(self) -> list[Block]:
        n = self._n
        return [
            Block("filter_begun", PROGRESS),
            Block("filter_point", REAL, (self._system.matrix.shape[1],)),
            Block("filter_p", REAL, (n, n)),
            Block("filter_slopes", REAL, (n, self.size)),
            Block("filter_gain", REAL, (n,)),
        ]

    def start(self, row: Struct, spec: LoopSpec) -> None:
        structure, unit = self._structure, row["estimator"]["noise"] or self._system.r
        row["filter_point"][-1] = 1.0
        if structure.initial_state:
            row["filter_point"][: self._n] = structure.initial_state
        else:
            row["filter_p"] = self._system.unknown * np.eye(self._n)
        row["filter_begun"]["levelled"] = bool(spec.prior or structure.initial_state)
        if spec.prior is None and structure.free:
            entries = structure.entries()
            deviations = np.array([self._prior_deviation(name, entries) for name in structure.free])
            load(
                row,
                np.array([entries[name] for name in structure.free]),
                np.diag(deviations**2) / unit,
            )

    def _prior_deviation(self, name: str, entries: dict[str, float]) -> float:
        if name == "offset":
            return float(np.sqrt(UNKNOWN_VARIANCE * self._system.r))
        largest = max(abs(value) for other, value in entries.items() if other[0] == name[0])
        size = max(abs(entries[name]) or largest or 1.0, LEAST_ENTRY)
        return PRIOR_SPREAD_OF_A * size if name[0] == "a" else PRIOR_SPREAD * size

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        filters = Filter(*(arrays[f"filter_{name}"] for name in Filter._fields))
        work = np.empty_like(self._system.matrix)
        return advance, self._system, steps, filters, factors, traces, work

    def context(self, row: Struct) -> Floats:
        return np.array(row["filter_gain"])

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        theta_map = ThetaMap.reordered(self._structure, self._structure.free, self.order())
        return replace(theta_map, context=context)

    def predictor(self, theta_map: ThetaMap, theta: Floats) -> Polynomials:
        a, b, c, offset = self._matrices(theta)
        with np.errstate(all="ignore"):
            return polynomials(a, b, c, offset, a @ theta_map.context)

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        found = super().recursive(row, inputs)
        (a, b, c, offset), n = self._matrices(found.theta), self._n
        x, u = row["filter_point"][:n], row["filter_point"][n:-1]
        with np.errstate(all="ignore"):
            unit = row["estimator"]["noise"] or self._system.r
            spread = row["filter_slopes"] @ found.root
            report = StateSpaceReport(
                states=[f"x{i + 1}" for i in range(n)],
                inputs=inputs,
                a=a.tolist(),
                b=b.tolist(),
                c=c.tolist(),
                offset=offset,
                state=x.tolist(),
                state_covariance=(row["filter_p"] + unit * spread @ spread.T).tolist(),
                next_state=(a @ x + b @ u).tolist(),
                next_output=float(c @ (a @ x + b @ u) + offset),
            )
        return replace(found, extras={"state_space": report})

    def _matrices(self, theta: Floats) -> tuple[Floats, Floats, Floats, float]:
        matrix, n = self._system.matrix.copy(), self._n
        matrix[tuple(self._system.free.T)] = theta
        return matrix[:n, :n], matrix[:n, n:-1], matrix[n, :n], float(matrix[n, -1])
