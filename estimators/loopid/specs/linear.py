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
        b = [name for own in zip(nb, endings, strict=True) for name in series("b", *own)]
        plant = b + series("f", na) if self.is_output_error else series("a", na) + b
        return plant + series("c", nc) + series("d", nd) + ["offset"] * self.offset

    def parameters(self, inputs: list[str]) -> int | None:
        return len(self.names(inputs))


class Arx(Linear):
    """A(q) y(t) = B(q) u(t − nk) + offset + e(t).

    Whatever is left out of `na`, `nb` and `nk` is chosen from the data. With both orders left
    out, so is a prefilter that removes the bias of sensor noise.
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
    """A(q) y = offset + e. Samples need no `u`."""

    has_inputs = False

    kind: Literal["ar"] = "ar"
    na: Annotated[Taps, Field(description=PAST)] = 2


class Arma(Linear):
    """A(q) y = offset + C(q) e. Samples need no `u`."""

    has_inputs = False

    kind: Literal["arma"] = "arma"
    na: _Past = 2
    nc: Annotated[Taps, Field(description="Order of C.")] = 1


class Fir(Linear):
    """y = B(q) u(t − nk) + offset + e: the impulse response itself."""

    kind: Literal["fir"] = "fir"
    nb: _Long | list[_Long] = Field(default=30, description=TAPS)
    nk: Delay | list[Delay] = Field(default=1, description=DELAY)


class Armax(Linear):
    """A(q) y = B(q) u(t − nk) + offset + C(q) e."""

    kind: Literal["armax"] = "armax"
    na: _Past = 2
    nb: _Taps = 2
    nc: _Noise = 2
    nk: _Delay = None


class Gls(Linear):
    """A(q) y = B(q) u(t − nk) + offset + e/D(q). With `nd` 1, the errors are AR(1), ρ = −d1."""

    kind: Literal["gls"] = "gls"
    na: _Past = 2
    nb: _Taps = 2
    nd: _Noise = 1
    nk: _Delay = None


class Iv(Linear):
    """ARX by instrumental variables, which the model's own simulation supplies."""

    kind: Literal["iv"] = "iv"
    na: _Past = 2
    nb: _Taps = 2
    nk: _Delay = None


class Oe(Linear):
    """Output error: y = (B(q) u(t − nk) + offset)/F(q) + e."""

    is_output_error = True

    kind: Literal["oe"] = "oe"
    nb: _Taps = 2
    nf: _Noise = 2
    nk: _Delay = None


class Bj(Linear):
    """Box-Jenkins: y = (B(q) u(t − nk) + offset)/F(q) + C(q)/D(q) e."""

    is_output_error = True

    kind: Literal["bj"] = "bj"
    nb: _Taps = 2
    nf: _Noise = 2
    nc: _Noise = 1
    nd: _Noise = 2
    nk: _Delay = None
