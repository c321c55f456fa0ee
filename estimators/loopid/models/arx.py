"""ARX with a given structure."""

import numpy as np

from loopid.arrays import Floats, Ints, Struct, Structs
from loopid.compiled import inline, kernel
from loopid.intake.steps import Steps
from loopid.intrinsics import shaped
from loopid.models.kind import Kind, Reading
from loopid.models.lags import Lags, blocks, drive, past
from loopid.models.polynomial import Polynomials
from loopid.recursive.factor import USUAL_SIZE, Factor, as_usual_size
from loopid.recursive.trace import Trace
from loopid.specs import Arx, per_input
from loopid.state.layout import Arrays, Block, struct

# A term is sign × a lagged signal. Sign 0 marks the constant.
TERM = struct(reals="sign", counts="signal lag")


@inline
def regressor(terms: Structs, lags: Lags, out: Floats) -> None:
    for i in range(len(terms)):
        term = terms[i]
        out[i] = term.sign * past(lags, term.signal, term.lag) if term.sign else 1.0
    out[len(terms)] = past(lags, 0, 0)


@inline
def run(terms: Structs, steps: Steps, lags: Lags, factors: Factor, traces: Trace) -> None:
    drive(regressor, terms, steps, lags, factors, traces)


@kernel
def advance(terms: Structs, steps: Steps, lags: Lags, factors: Factor, traces: Trace) -> None:
    if len(terms) == USUAL_SIZE:
        run(shaped(terms, (USUAL_SIZE,)), steps, lags, as_usual_size(factors), traces)
    else:
        run(terms, steps, lags, factors, traces)


def orders(structure: Arx, inputs: int) -> tuple[int, list[int], list[int]]:
    """na, and nb and nk for each input, of a structure that gives them all."""
    assert structure.na is not None
    assert structure.nb is not None
    assert structure.nk is not None
    return structure.na, per_input(structure.nb, inputs), per_input(structure.nk, inputs)


def parameter_names(structure: Arx, inputs: list[str]) -> list[str]:
    na, nb, _ = orders(structure, len(inputs))
    names = [f"a{i + 1}" for i in range(na)]
    for name, count in zip(inputs, nb, strict=True):
        names += [f"b{i + 1}" + (f"[{name}]" if len(inputs) > 1 else "") for i in range(count)]
    return names + ["offset"] * structure.offset


def polynomials(reading: Reading, theta: Floats, inputs: int) -> Polynomials:
    na, nb, nk = orders(reading.structure, inputs)
    a, *taps, rest = np.split(theta, np.cumsum([na, *nb]))
    b = [np.concatenate([np.zeros(delay), own]) for delay, own in zip(nk, taps, strict=True)]
    return Polynomials(np.append(1.0, a), b, reading.prefilter, float(rest.sum()))


class FixedArx(Kind):
    """The estimator takes the offset first, which centres the other terms as it goes."""

    def __init__(self, structure: Arx, inputs: int) -> None:
        na, nb, nk = orders(structure, inputs)
        terms = [(0.0, 0, 0)] * structure.offset + [(-1.0, 0, 1 + i) for i in range(na)]
        terms += [(1.0, 1 + j, nk[j] + i) for j in range(inputs) for i in range(nb[j])]
        self._structure, self._inputs = structure, inputs
        self._terms = np.array(terms, TERM)
        self.size = len(terms)

    def blocks(self) -> list[Block]:
        return blocks(1 + self._inputs, int(self._terms["lag"].max()))

    def start(self, row: Struct) -> None:
        row["lags_values"] = np.nan

    def advance(self, steps: Steps, arrays: Arrays, factors: Factor, traces: Trace) -> None:
        lags = Lags(arrays["lags_cursor"], arrays["lags_values"])
        advance(self._terms, steps, lags, factors, traces)

    def order(self) -> Ints:
        return np.roll(np.arange(self.size), int(self._structure.offset))

    def read(self, context: Floats, inputs: list[str]) -> Reading:
        names = parameter_names(self._structure, inputs)
        mapping = np.eye(self.size)[:, self.order()]
        return Reading(self._structure, names, mapping, np.zeros(self.size), np.ones(1))

    def predictor(self, reading: Reading, theta: Floats) -> Polynomials:
        return polynomials(reading, theta, self._inputs)
