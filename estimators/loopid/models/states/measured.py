"""[A B] from measured states: a regression for each state, each with an estimator of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.layout import Arrays, Block
from loopid.models.kind import DYNAMIC_SPAN, SPAN_PER_PARAMETER, Kind, RecursiveModel
from loopid.models.polynomial import Polynomials
from loopid.models.states.kernel import share_freeze
from loopid.models.states.transfer import polynomials
from loopid.models.terms.kind import Products, term_table
from loopid.models.theta_map import ThetaMap
from loopid.recursive import estimator, state, trace
from loopid.recursive.readout import Detail, Estimates
from loopid.recursive.state import Factor
from loopid.recursive.trace import ThetaTrace
from loopid.reports.model import StateSpaceReport
from loopid.signals.stretch import Stretch
from loopid.specs.loop import LoopSpec
from loopid.specs.nonlinear import Tap, Term
from loopid.specs.states import MeasuredStates


@dataclass(frozen=True)
class _Predictor:
    """One step ahead every state is measured; a simulation has only the true inputs."""

    equation: Polynomials
    linear: Polynomials

    @property
    def reach(self) -> int:
        return self.linear.reach

    def errors(self, stretch: Stretch) -> Floats:
        return self.equation.errors(stretch)

    def simulate(self, stretch: Stretch) -> Floats:
        return replace(self.linear, b=list(map(np.nan_to_num, self.linear.b))).simulate(stretch)


class StateRegression(Kind):
    """One regression for each state.

    That of y uses the loop's usual estimator blocks. Each other state has a copy of them, whose
    names begin with a prefix such as "state1_".
    """

    def __init__(
        self, structure: MeasuredStates, inputs: list[str], window_length: int, is_learnt: bool
    ) -> None:
        self._structure = structure
        self._states = [0] + [1 + inputs.index(name) for name in structure.states]
        self._driving = [s for s in range(1, 1 + len(inputs)) if s not in self._states]
        terms: list[Term] = [{Tap(signal, 1, ""): 1} for signal in self._states + self._driving]
        table = term_table([{}] * structure.offset + terms)
        self._equations = {
            f"state{index}_" if index else "": Products(
                table._replace(target=signal), len(inputs), window_length
            )
            for index, signal in enumerate(self._states)
        }
        self.size = len(table.signs)
        self.span = max(DYNAMIC_SPAN, SPAN_PER_PARAMETER * self.size)
        self._estimator_blocks = [
            *state.blocks(self.size, self.rungs * is_learnt),
            *trace.blocks(self.size),
        ]
        self._names = [
            block.name for block in (*self._estimator_blocks, *self._equations[""].blocks())
        ]

    def blocks(self) -> list[Block]:
        return [
            replace(block, name=prefix + block.name)
            for prefix, equation in self._equations.items()
            for block in (*(self._estimator_blocks if prefix else ()), *equation.blocks())
        ]

    def start(self, row: Struct, spec: LoopSpec) -> None:
        for prefix in self._equations:
            blocks = self._part(row, prefix)
            blocks["lags_values"][...] = np.nan
            estimator.start(blocks, spec, self.order(), self.span)

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        """That of y's equation alone."""
        return self._equations[""].kernel_call(steps, arrays, factors, traces)

    def kernel_calls(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> list[tuple[Any, ...]]:
        calls: list[tuple[Any, ...]] = []
        for prefix, equation in self._equations.items():
            own = self._part(arrays, prefix)
            if prefix:
                calls.append((share_freeze, steps.rows, factors.state, own["estimator"]))
            calls.append(equation.kernel_call(steps, own, Factor.of(own), ThetaTrace.of(own)))
        return calls

    def theta_reader(self, arrays: Arrays, slowly: Callable[[], Floats]) -> Callable[[], Floats]:
        layout = Estimates.layout(self.maps, self.choices(arrays), Detail.THETA)
        records = np.zeros(len(self._states), layout)
        by_state: Floats = records["theta"]
        reads = [
            self.reader(self._part(arrays, prefix), Estimates.of(records[i : i + 1]))
            for i, prefix in enumerate(self._equations)
        ]

        def theta() -> Floats:
            for read in reads:
                read()
            return by_state.flatten()

        return theta

    def estimators(self, row: Struct) -> list[Struct]:
        return [self._part(row, prefix) for prefix in self._equations]

    def order(self) -> Ints:
        return np.roll(np.arange(self.size), int(self._structure.offset))

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        return ThetaMap.reordered(self._structure, self._row_names(1), self.order())

    def recursive(self, row: Struct, inputs: list[str]) -> RecursiveModel:
        rows = [Kind.recursive(self, self._part(row, p), inputs) for p in self._equations]
        first, n = rows[0], len(rows)
        # P is in units of y's noise, and each state has its own.
        scales = [
            np.sqrt((estimate.noise_variance or 1.0) / (first.noise_variance or 1.0))
            for estimate in rows
        ]
        matrix = np.array([estimate.theta for estimate in rows])
        a, b = matrix[:, :n], matrix[:, n : n + len(self._driving)]
        offsets = matrix[:, -1] if self._structure.offset else np.zeros(n)
        names = [name for index in range(n) for name in self._row_names(index + 1)]
        report = StateSpaceReport(
            states=[["y", *inputs][signal] for signal in self._states],
            inputs=[inputs[signal - 1] for signal in self._driving],
            a=a.tolist(),
            b=b.tolist(),
            c=np.eye(n)[0].tolist(),
            state_offset=offsets.tolist(),
        )
        return RecursiveModel(
            replace(first.theta_map, names=names),
            matrix.ravel(),
            block_diag(
                *(estimate.root * scale for estimate, scale in zip(rows, scales, strict=True))
            ),
            first.noise_variance,
            self._model(matrix.ravel()),
            {"state_space": report},
        )

    def predictor(self, theta_map: ThetaMap, theta: Floats) -> _Predictor | None:
        return self._model(theta) if len(theta) == self.size * len(self._states) else None

    def _model(self, theta: Floats) -> _Predictor:
        n, signals = len(self._states), self._states + self._driving
        matrix = theta.reshape(n, -1)
        offsets = matrix[:, -1] if self._structure.offset else np.zeros(n)
        by_signal = matrix[:, np.argsort(signals)]
        numerators = [np.array([0.0, weight]) for weight in by_signal[0, 1:]]
        equation = Polynomials(
            np.array([1.0, -matrix[0, 0]]), numerators, np.ones(1), float(offsets[0])
        )
        by_signal[:, self._states] = np.nan
        forcing = np.column_stack([by_signal[:, 1:], offsets])
        whole = polynomials(matrix[:, :n], forcing, np.eye(n)[0], 0.0, np.zeros(n))
        return _Predictor(equation, replace(whole, b=whole.b[:-1], offset=float(whole.b[-1].sum())))

    def _row_names(self, row: int) -> list[str]:
        counts = (("a", len(self._states)), ("b", len(self._driving)))
        names = [f"{letter}{row}{j + 1}" for letter, count in counts for j in range(count)]
        return names + [f"offset{row}"] * self._structure.offset

    def _part(self, arrays: Arrays, prefix: str) -> Arrays:
        return {name: arrays[prefix + name] for name in self._names}
