"""The bank as a model kind: its choice, reported as an ordinary ARX model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polypow

from loopid.arrays import Floats, Ints, Struct
from loopid.intake.steps import Steps
from loopid.kernels.binding import bound
from loopid.kernels.compiled import direct
from loopid.kernels.intrinsics import LANES
from loopid.kernels.layout import Arrays, Block
from loopid.models.bank.kernel import advance, review
from loopid.models.bank.layout import (
    BANK_BLOCKS,
    WEIGHTS,
    Bank,
    BankWorkspace,
    blocks,
    candidate_orders,
    design_of,
)
from loopid.models.bank.selection import Scores
from loopid.models.linear import LinearKind
from loopid.models.theta_map import ThetaMap
from loopid.recursive import tracking
from loopid.recursive.readout import NO_ORIGIN, Choices, Detail, Estimates, ThetaMaps
from loopid.recursive.state import BLOCK_NAMES, Factor
from loopid.recursive.trace import ThetaTrace
from loopid.reports.model import Candidate
from loopid.specs.linear import Arx
from loopid.specs.loop import LoopSpec

# A report lists this many: enough to show the runners-up, and short enough to read.
CANDIDATES_SHOWN = 12
# Structures that are remembered with their names, since making one takes longer than a report.
NAMED = 1024
# Up to this many samples, a few more can change the choice, so each report makes it afresh.
EARLY_ROWS = 512
# When a user sets θ, the sums keep this share, and never less than this count of samples.
STEERED_SHARE = LEAST_COUNT = 1e-6
# What that choice reads and changes.
_CHOSEN = (*BLOCK_NAMES, *BANK_BLOCKS)


class SearchedArx(LinearKind):
    # Every default loop pays for these: long blocks cost little time, and few rungs little memory.
    span, rungs = 64, 5
    context_type = "u1"

    def __init__(self, spec: Arx, inputs: int) -> None:
        self.inputs = inputs
        self._orders = candidate_orders(spec, inputs)
        self._design = design_of(spec, inputs)
        self.size = len(self._design.columns) - 1
        self.context_size = 1 + inputs
        self._named: dict[object, tuple[Arx, list[str]]] = {}

    def blocks(self) -> list[Block]:
        return [*blocks(self._design), *tracking.blocks()]

    def blocks_without_window(self) -> list[Block]:
        """As they were stored before a bank could have one."""
        return blocks(self._design._replace(is_windowed=False))

    def start(self, row: Struct, spec: LoopSpec) -> None:
        super().start(row, spec)
        row["bank_state"]["setpoint"] = np.nan
        if outputs := self._orders[-1][0]:
            row["estimator"]["first_input"] = 1 + outputs

    def kernel_call(
        self, steps: Steps, arrays: Arrays, factors: Factor, traces: ThetaTrace
    ) -> tuple[Any, ...]:
        design, banks = self._design, Bank(*(arrays[name] for name in BANK_BLOCKS))
        work = Scores.empty(design), BankWorkspace.empty(design)
        return advance, design, steps, banks, factors, arrays["tracking"], traces, self.maps, *work

    def theta_map_of(self, order: int, inputs: list[str]) -> ThetaMap:
        return self.read(np.array([0.0, order] + [0.0] * (1 + 2 * self.inputs)), inputs)

    def choices(self, arrays: Arrays) -> Choices:
        state, inputs = arrays["bank_state"], arrays["bank_inputs"]
        return Choices(
            state["group"], state["order"], state["origin"], inputs["origin"], inputs["lane"]
        )

    def delays(self, found: Estimates) -> Ints:
        inputs = np.arange(self.inputs)
        return np.asarray(self._design.delays[inputs, found.groups[:, None], found.lanes])

    def estimates(self, arrays: Arrays, rows: Ints, detail: Detail) -> Estimates:
        found = super().estimates(arrays, rows, detail)
        if (is_early := arrays["bank_state"]["rows"][rows] <= EARLY_ROWS).any():
            copies = {name: arrays[name][rows[is_early]] for name in _CHOSEN}
            direct(review, *self._review_arguments(copies, choose=True))
            afresh = super().estimates(copies, np.arange(is_early.sum()), detail)
            for whole, part in zip(found, afresh, strict=True):
                whole[is_early] = part
        return found

    def reader(self, arrays: Arrays, found: Estimates) -> Callable[[], int]:
        copies = {name: arrays[name].copy() for name in _CHOSEN}
        pairs = [
            [own[name].reshape(-1).view(np.uint8).data for own in (copies, arrays)]
            for name in _CHOSEN
        ]
        choose = bound(review, *self._review_arguments(copies, choose=True))
        read, read_copy = super().reader(arrays, found), super().reader(copies, found)
        rows = arrays["bank_state"]["rows"].data

        def settled() -> int:
            if rows[0] > EARLY_ROWS:
                return read()
            for copy, original in pairs:
                copy[:] = original
            choose()
            return read_copy()

        return settled

    def steer(self, row: Struct, *, has_theta: bool) -> None:
        """The search starts again from little, and does not overrule θ until it has news."""
        state, estimator = row["bank_state"], row["estimator"]
        if state["count"] > 0:
            state["fading"] = min(estimator["count"] / state["count"], state["fading"])
            state["fading"] *= STEERED_SHARE if has_theta else 1.0
            for name in ("bank_zz", "bank_xz", "bank_xx", "bank_cross"):
                row[name] *= state["fading"]
            row["bank_window"][WEIGHTS] *= 0.0 if has_theta else state["fading"]
            state["count"] = max(state["count"] * state["fading"], LEAST_COUNT)
            state["fading"] = 1.0
        state["chosen"], state["rows"] = 1, max(state["rows"], EARLY_ROWS + 1)
        state["count"] = state["count"] or LEAST_COUNT
        state["due"] = state["rows"] + EARLY_ROWS // 2
        row["tracking"]["strikes"] = row["tracking"]["unsettled"] = row["tracking"]["judged"] = 0

    def as_points(self, values: Floats) -> tuple[Floats, Floats]:
        """The θ and the context of a trace's points, from rows of the raw θ and `context`."""
        thetas, contexts = np.zeros((len(values), self.size)), values[:, self.size :]
        for theta, raw, context in zip(thetas, values[:, : self.size], contexts, strict=True):
            found = self.read(context, list(map(str, range(self.inputs))))
            theta[: len(found.names)] = found.mapping @ raw + found.shift
        choices = contexts[:, 0] * len(self._orders) + contexts[:, 1]
        return thetas, np.column_stack([choices, contexts[:, 3 : 3 + self.inputs]])

    def context(self, row: Struct) -> Floats:
        state, inputs = row["bank_state"], row["bank_inputs"]
        head = [state["group"], state["order"], state["origin"]]
        return np.concatenate([head, inputs["lane"], inputs["origin"]])

    def settled(self, row: Struct) -> Struct:
        """While a few rows can still change the choice, one is made afresh for each report."""
        return row if row["bank_state"]["rows"] > EARLY_ROWS else self._review(row, choose=True)[0]

    def read(self, context: Floats, inputs: list[str]) -> ThetaMap:
        group, order, output_origin, *rest = context.tolist()
        choice = int(group), int(order)
        key = choice, *rest[: self.inputs], *inputs
        if key not in self._named:
            structure = self._structure(*choice, [int(lane) for lane in rest[: self.inputs]])
            self._named = self._named if len(self._named) < NAMED else {}
            self._named[key] = structure, structure.names(inputs)
        structure, names = self._named[key]
        mapping, shift, _, signals, _ = (part[choice] for part in self.maps)
        mapping, shift = mapping[: len(names)].copy(), shift[: len(names)].copy()
        if structure.offset:  # offset = c·C(1) + A(1)·y₀ − Σ B(1)·u₀
            origins = np.array([output_origin, *(-origin for origin in rest[self.inputs :])])
            origins = origins[signals[: len(names) - 1]]
            mapping[-1] += origins @ mapping[:-1]
            shift[-1] = origins @ shift[:-1] + output_origin
        return ThetaMap(structure, names, mapping, shift, self._prefilters[choice[0]][choice[1]])

    def read_point(self, context: Floats, inputs: list[str]) -> ThetaMap:
        choice, *lanes = context.tolist()
        group, order = divmod(choice, len(self._orders))
        found = self.read(np.array([group, order, 0.0, *lanes] + [0.0] * self.inputs), inputs)
        size = len(found.names)
        return replace(found, mapping=np.eye(size, self.size), shift=np.zeros(size))

    @cached_property
    def maps(self) -> ThetaMaps:
        """Multiply each candidate's equation by its filter (1 − p q⁻¹)ⁿ, which leaves ARX."""
        design, shape = self._design, (len(self._design.poles), len(self._orders))
        mappings, shifts = np.zeros((*shape, self.size, self.size)), np.zeros((*shape, self.size))
        sizes, signals = np.zeros(shape, np.int64), np.full(shifts.shape, NO_ORIGIN, np.int64)
        for group, order in np.ndindex(shape):
            (na, nb), prefilter = self._orders[order], self._prefilters[group][order]
            mapping = mappings[group, order]
            columns = design.active[order, int(design.offset) :]
            edges = np.cumsum([0, na, *nb])
            for start, stop, sign in zip(edges, edges[1:], [-1] + [1] * len(nb), strict=False):
                cascade = _cascade(float(design.poles[group]), stop - start)
                mapping[start:stop, columns[start:stop]] = sign * cascade
            shifts[group, order, : len(prefilter) - 1] = prefilter[1:]
            sizes[group, order] = edges[-1] + design.offset
            if design.offset:
                mapping[edges[-1], 0] = prefilter.sum()
                signals[group, order, : edges[-1]] = np.repeat(range(1 + len(nb)), [na, *nb])
        return ThetaMaps.of(mappings, shifts, sizes, signals)

    @cached_property
    def _prefilters(self) -> list[list[Floats]]:
        return [
            [polypow([1.0, -pole], na) if pole else np.ones(1) for na, _ in self._orders]
            for pole in self._design.poles
        ]

    def candidates(self, row: Struct) -> list[Candidate]:
        if not row["bank_state"]["chosen"]:
            return []
        row, scores = self._review(row, choose=False)
        state, count = row["bank_state"], float(row["bank_state"]["count"])
        sizes = (self._design.sizes - 1)[None, :, None]
        misfit = count * np.log(scores.losses / count)
        bic = np.where(count > sizes + 1, misfit + sizes * math.log(count), np.inf)
        in_use = (int(state["group"]), int(state["order"]), int(row["bank_inputs"]["lane"][-1]))
        ranked = [np.unravel_index(i, bic.shape) for i in np.argsort(bic, axis=None, kind="stable")]
        found: dict[tuple[float, str], Candidate] = {}
        for group, order, lane in [in_use, *ranked[: CANDIDATES_SHOWN * LANES]]:
            size, variance = int(sizes[0, order, 0]), scores.losses[group, order, lane] / count
            if len(found) == CANDIDATES_SHOWN or not np.isfinite(bic[group, order, lane]):
                break
            others = scores.lanes[group, order] if found else row["bank_inputs"]["lane"]
            structure = self._structure(int(group), int(order), [*others[:-1], int(lane)])
            pole = float(self._design.poles[group])
            candidate = Candidate(
                model=structure,
                prefilter_pole=pole,
                fpe=variance * (count + size) / (count - size),
                aic=misfit[group, order, lane] + 2 * size,
                bic=bic[group, order, lane],
                in_use=not found,
            )
            found.setdefault((pole, repr(structure)), candidate)
        return sorted(found.values(), key=lambda candidate: candidate.bic)

    def _structure(self, group: int, order: int, lanes: list[int]) -> Arx:
        na, nb = self._orders[order]
        nk = [int(self._design.delays[j, group, lane]) for j, lane in enumerate(lanes)]
        if self.inputs == 1:
            return Arx(na=na, nb=nb[0], nk=nk[0], offset=self._design.offset)
        return Arx(na=na, nb=nb, nk=nk, offset=self._design.offset)

    def _review(self, row: Struct, choose: bool) -> tuple[Struct, Scores]:
        """Run the selection kernel on a copy of one loop, as a pool of one."""
        copy, arrays = row.copy(), {name: np.array(row[name])[None] for name in _CHOSEN}
        arguments = self._review_arguments(arrays, choose)
        direct(review, *arguments)
        for name, array in arrays.items():
            copy[name] = array[0]
        return copy, arguments[3]

    def _review_arguments(self, arrays: Arrays, choose: bool) -> tuple[Any, ...]:
        design, banks = self._design, Bank(*(arrays[name] for name in BANK_BLOCKS))
        work = Scores.empty(design), BankWorkspace.empty(design)
        return design, banks, Factor.of(arrays), *work, choose


def _cascade(pole: float, size: int) -> Floats:
    """Column k holds (1 − p)ᵏ⁺¹ q⁻ᵏ (1 − p q⁻¹)^(size − 1 − k)."""
    block = np.zeros((size, size))
    for k in range(size):
        tail = polypow([1.0, -pole], size - 1 - k) if pole else np.ones(1)
        block[k : k + len(tail), k] = (1 - pole) ** (k + 1) * tail
    return block
