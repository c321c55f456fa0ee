"""Polynomial models, with the signs of MATLAB and Ljung.

A, C, D and F are 1 + x1 q⁻¹ + …, and B is b1 + b2 q⁻¹ + …. All inputs share A or F.
"""

from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import Field

from loopid.specs.base import (
    DELAY,
    MAX_PARAMETERS,
    PAST,
    TAPS,
    Delay,
    Model,
    Order,
    Switch,
    Taps,
    per_input,
)

# A search keeps statistics for every pair of terms, so its cost grows with their square.
MAX_SEARCHED_TERMS = 16

_Past = Annotated[Order, Field(description=PAST)]
_Taps = Annotated[Taps | list[Taps], Field(description=TAPS)]
_Delay = Annotated[Delay | list[Delay] | None, Field(description=f"{DELAY} Left out, searched.")]
_Noise = Annotated[Order, Field(description="Order of that polynomial.")]
_Long = Annotated[int, Field(strict=True, ge=1, lt=MAX_PARAMETERS)]


class Orders(NamedTuple):
    """`na` is that of A, or of F in a model of the output error."""

    na: int
    nb: list[int]
    nk: list[int]
    nc: int
    nd: int


class Linear(Model):
    # Whether the noise is added to the output, so that the denominator is F and not A.
    is_output_error: ClassVar[bool] = False

    offset: Switch = True

    @property
    def is_searched(self) -> bool:
        return getattr(self, "nk", 0) is None

    def orders(self, inputs: int) -> Orders:
        """Zero for those that the kind lacks, or leaves open."""
        na, nf, nb, nk, nc, nd = (getattr(self, f"n{x}", None) or 0 for x in "afbkcd")
        return Orders(na or nf, per_input(nb, inputs, "nb"), per_input(nk, inputs, "nk"), nc, nd)

    def names(self, inputs: list[str]) -> list[str]:
        """Of θ's entries."""
        na, nb, _, nc, nd = self.orders(len(inputs))

        def series(letter: str, count: int, ending: str = "") -> list[str]:
            return [f"{letter}{i + 1}{ending}" for i in range(count)]

        endings = [f"[{name}]" if len(inputs) > 1 else "" for name in inputs]
        b = [name for taps, end in zip(nb, endings, strict=True) for name in series("b", taps, end)]
        plant = b + series("f", na) if self.is_output_error else series("a", na) + b
        return plant + series("c", nc) + series("d", nd) + ["offset"] * self.offset

    def parameters(self, inputs: list[str]) -> int | None:
        return len(self.names(inputs))


class Arx(Linear):
    """A(q) y(t) = B(q) u(t − nk) + offset + e(t): the default, for any ordinary loop.

    q⁻¹ is a delay of one sample. A is 1 + a1 q⁻¹ + … with `na` coefficients, and B is
    b1 + b2 q⁻¹ + … with `nb`. These are the signs of MATLAB and Ljung. `nk` is the dead time in
    samples, plus one. θ is ordered a, b input by input, offset.

    Whatever is left out of `na`, `nb` and `nk` is chosen from the data. With both orders left
    out, so is a prefilter that removes the bias of sensor noise. That bias is often tens of per
    cent of the gain, so give the orders only if you need those very coefficients.

    Example:

        >>> Loop(LoopSpec(model=Arx(na=2, nb=1, nk=3))).model().names
        ['a1', 'a2', 'b1', 'offset']
    """

    kind: Literal["arx"] = "arx"
    na: Order | None = Field(default=None, description=PAST)
    nb: Taps | list[Taps] | None = Field(default=None, description=TAPS)
    nk: _Delay = None

    @property
    def is_searched(self) -> bool:
        return self.na is None or self.nb is None or self.nk is None

    def parameters(self, inputs: list[str]) -> int | None:
        if not self.is_searched:
            return super().parameters(inputs)
        terms = len(inputs) * (max(self.orders(len(inputs)).nb) or 2)
        if terms > MAX_SEARCHED_TERMS:
            raise ValueError(
                f"a search covers at most {MAX_SEARCHED_TERMS} input terms, not {terms}: "
                "lower model.nb, or give all of na, nb and nk"
            )
        return None


class Ar(Linear):
    """A(q) y = offset + e: a signal explained by its own past, such as a disturbance.

    A is 1 + a1 q⁻¹ + … with `na` coefficients, where q⁻¹ is a delay of one sample. Samples need
    no `u`, and the loop has no process model.
    """

    has_inputs = False

    kind: Literal["ar"] = "ar"
    na: Annotated[Taps, Field(description=PAST)] = 2


class Arma(Linear):
    """A(q) y = offset + C(q) e: a signal explained by its own past and by past errors.

    A and C are 1 + x1 q⁻¹ + …, with `na` and `nc` coefficients. It needs fewer parameters than
    `Ar` for a signal under sensor noise. Samples need no `u`, and the loop has no process model.
    """

    has_inputs = False

    kind: Literal["arma"] = "arma"
    na: _Past = 2
    nc: Annotated[Taps, Field(description="Order of C.")] = 1


class Fir(Linear):
    """y = B(q) u(t − nk) + offset + e: the impulse response itself.

    Choose it for a stable plant of unknown order. θ is the response at `nb` successive samples
    from the delay `nk` on, so `nb` must cover the settling time, or the gain will be wrong.
    """

    has_past_outputs = False

    kind: Literal["fir"] = "fir"
    nb: _Long | list[_Long] = Field(default=30, description=TAPS)
    nk: Delay | list[Delay] = Field(default=1, description=DELAY)


class Armax(Linear):
    """A(q) y = B(q) u(t − nk) + offset + C(q) e: for loads that pass through the plant.

    A, B and `nk` are as in `Arx`. C is 1 + c1 q⁻¹ + … with `nc` coefficients, and colours the
    noise. θ is ordered a, b, c, offset. Left out, `nk` is searched up to 64.
    """

    kind: Literal["armax"] = "armax"
    na: _Past = 2
    nb: _Taps = 2
    nc: _Noise = 2
    nk: _Delay = None


class Gls(Linear):
    """A(q) y = B(q) u(t − nk) + offset + e/D(q): generalised least squares.

    Choose it if the errors of an `Arx` model follow their own past. D is 1 + d1 q⁻¹ + … with `nd`
    coefficients; with one, neighbouring errors have the correlation ρ = −d1. θ is ordered a, b, d,
    offset. Left out, `nk` is searched up to 64.
    """

    kind: Literal["gls"] = "gls"
    na: _Past = 2
    nb: _Taps = 2
    nd: _Noise = 1
    nk: _Delay = None


class Iv(Linear):
    """ARX by instrumental variables, which the model's own simulation supplies.

    The equation and θ are those of `Arx`, but the noise may have any colour. Choose it in open
    loop, when no noise model suits. It is poor on data that are sampled far faster than the plant
    moves, and its standard errors are approximate. Left out, `nk` is searched up to 64.
    """

    kind: Literal["iv"] = "iv"
    na: _Past = 2
    nb: _Taps = 2
    nk: _Delay = None


class Oe(Linear):
    """Output error: y = (B(q) u(t − nk) + offset)/F(q) + e.

    It minimises the error of a simulation, and suits sensor noise in open loop. Under feedback,
    use `Bj`. B and `nk` are as in `Arx`, and F is 1 + f1 q⁻¹ + … with `nf` coefficients. θ is
    ordered b, f, offset. Left out, `nk` is searched up to 64.
    """

    is_output_error = True

    kind: Literal["oe"] = "oe"
    nb: _Taps = 2
    nf: _Noise = 2
    nk: _Delay = None


class Bj(Linear):
    """Box-Jenkins: y = (B(q) u(t − nk) + offset)/F(q) + C(q)/D(q) e.

    The plant is as in `Oe`, and the noise has dynamics of its own, so it also serves under
    feedback. C, D and F are 1 + x1 q⁻¹ + …, with `nc`, `nd` and `nf` coefficients. θ is ordered b,
    f, c, d, offset. Left out, `nk` is searched up to 64.
    """

    is_output_error = True

    kind: Literal["bj"] = "bj"
    nb: _Taps = 2
    nf: _Noise = 2
    nc: _Noise = 1
    nd: _Noise = 2
    nk: _Delay = None
