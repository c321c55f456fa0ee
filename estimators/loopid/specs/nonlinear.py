"""Static regression and nonlinear dynamic models. No term is ever evaluated from text."""

import math
from collections import Counter
from itertools import combinations_with_replacement, pairwise
from typing import Annotated, Literal, NamedTuple, TypeAlias

from pydantic import Field

from loopid.specs.base import (
    DELAY,
    MAX_INPUTS,
    MAX_PARAMETERS,
    PAST,
    TAPS,
    Delay,
    Model,
    Name,
    Number,
    Order,
    Switch,
    Taps,
    per_input,
)

# The most products that `terms` may be picked from.
MAX_MENU = 5000
# Local models take their widths from the gaps between centres, so a gap must be safe to divide by.
LEAST_CENTRE_GAP = 1e-30

Power: TypeAlias = Annotated[float, Field(strict=True, ge=-16, le=16)] | Literal["log"]
_Degree = Annotated[int, Field(strict=True, ge=1, le=5, description="Most factors in a term.")]


class Tap(NamedTuple):
    """A lagged signal: 0 is the output, and the inputs follow."""

    signal: int
    lag: int
    name: str


# A product of taps, each raised to a power or as its logarithm.
Term: TypeAlias = dict[Tap, Power]


def products(taps: list[Tap], degree: int) -> list[Term]:
    """Every product of up to `degree` taps, lowest degree first."""
    if (count := math.comb(len(taps) + degree, degree) - 1) > MAX_MENU:
        raise ValueError(f"those orders and that degree make {count} terms: lower them")
    return [
        dict(Counter(factors))
        for size in range(1, degree + 1)
        for factors in combinations_with_replacement(taps, size)
    ]


def term_name(term: Term) -> str:
    """Such as y(t-1)^2*u(t-3)."""
    return "*".join(
        f"log({tap.name})" if power == "log" else tap.name + (f"^{power:g}" if power != 1 else "")
        for tap, power in term.items()
    )


class Regression(Model):
    """y, or log y, as a sum of terms in the inputs of the same sample.

    Choose it for a static curve or a soft sensor. It has no dynamics, so the loop has no process
    model. Give `degree` or `terms`, not both. A sample for which a term has no value, such as the
    logarithm of zero, is skipped.

    Example. A tank's outflow k·h^α, for which θ is α and log k:

        >>> outflow = Regression(terms=[{"h": "log"}], output="log")
        >>> Loop(LoopSpec(inputs=["h"], model=outflow)).model().names
        ['log(h)', 'offset']
    """

    is_dynamic = False
    has_past_outputs = False

    kind: Literal["regression"] = "regression"
    degree: int = Field(
        default=1, strict=True, ge=1, le=16, description="Without `terms`, all products up to it."
    )
    terms: list[Annotated[dict[Name, Power], Field(min_length=1, max_length=MAX_INPUTS)]] | None = (
        Field(
            default=None,
            min_length=1,
            max_length=MAX_PARAMETERS,
            description='Products, as a power or "log" by input: {"flow": 2, "level": "log"}.',
        )
    )
    output: Literal["y", "log"] = Field(default="y", description="Fit y or its logarithm.")
    offset: Switch = True

    def expanded(self, inputs: list[str]) -> list[Term]:
        taps = {name: Tap(1 + index, 0, name) for index, name in enumerate(inputs)}
        if self.terms is None:
            return products(list(taps.values()), self.degree)
        if self.degree != 1:
            raise ValueError("give model.degree or model.terms, not both")
        if unknown := [name for term in self.terms for name in term if name not in taps]:
            raise ValueError(f"model.terms has {unknown[0]!r}, but the inputs are {inputs}")
        found = [{taps[name]: term[name] for name in inputs if name in term} for term in self.terms]
        return _distinct(found)

    def parameters(self, inputs: list[str]) -> int:
        return len(self.expanded(inputs)) + self.offset

    def names(self, inputs: list[str]) -> list[str]:
        """Of θ's entries."""
        return [*map(term_name, self.expanded(inputs)), *["offset"] * self.offset]

    @property
    def is_plain(self) -> bool:
        """Whether y is a weighted sum of the inputs themselves."""
        return self.terms is None and self.degree == 1 and self.output == "y"


class Lagged(Model):
    """y(t) as a function of `na` past outputs, and of `nb` values of each input."""

    nb: Taps | list[Taps] = Field(default=2, description=TAPS)
    nk: Delay | list[Delay] = Field(default=1, description=DELAY)

    def taps(self, inputs: list[str]) -> list[Tap]:
        if taken := {"y", "e"}.intersection(inputs):
            raise ValueError(f"an input of this kind of model cannot be named {min(taken)}")
        counts = [getattr(self, "na", 0), *per_input(self.nb, len(inputs), "nb")]
        delays = [1, *per_input(self.nk, len(inputs), "nk")]
        taps = [
            Tap(signal, lag, f"{name}(t-{lag})" if lag else f"{name}(t)")
            for signal, name in enumerate(["y", *inputs])
            for lag in range(delays[signal], delays[signal] + counts[signal])
        ]
        if len(taps) > MAX_PARAMETERS // 2:
            raise ValueError(f"model has {len(taps)} lags; the limit is {MAX_PARAMETERS // 2}")
        return taps


class Polynomial(Lagged):
    degree: _Degree = 2
    terms: list[Annotated[str, Field(max_length=1100)]] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_PARAMETERS,
        description='Only these of the products, by name, such as "y(t-1)*u(t-2)".',
    )
    offset: Switch = True

    def expanded(self, inputs: list[str]) -> list[Term]:
        every = products(self.taps(inputs), self.degree)
        if self.terms is None:
            return every
        menu = {term_name(term): term for term in every}
        if unknown := [name for name in self.terms if name not in menu]:
            some = ", ".join([*menu][:2] + [*menu][-2:])
            raise ValueError(f"model.terms has {unknown[0]!r}; these orders make such as {some}")
        return _distinct([menu[name] for name in self.terms])

    def parameters(self, inputs: list[str]) -> int:
        return len(self.expanded(inputs)) + getattr(self, "nc", 0) + self.offset


class Narx(Polynomial):
    """y(t) as a polynomial in past outputs and inputs. θ holds its coefficients as they stand.

    Choose it for smooth curvature. It may diverge outside the range that it has seen. The terms
    are all products of up to `degree` factors, from `na` past outputs and `nb` values of each
    input. They soon grow many: `terms` keeps just some, and term selection finds which.

    Example:

        >>> bilinear = Narx(terms=["y(t-1)", "u(t-1)", "y(t-1)*u(t-1)"])
        >>> len(Loop(LoopSpec(model=bilinear)).model().theta)  # with the offset
        4
    """

    kind: Literal["narx"] = "narx"
    na: Order = Field(default=2, description=PAST)


class Narmax(Polynomial):
    """`Narx` with a moving average of past errors, by extended least squares.

    Choose it if the errors of a `Narx` model are not white, which biases its θ. The `nc` past
    errors enter linearly, and in no product.
    """

    kind: Literal["narmax"] = "narmax"
    na: Order = Field(default=2, description=PAST)
    nc: Taps = Field(default=2, description="Number of past errors.")


class Volterra(Polynomial):
    """y(t) as a polynomial in past inputs alone.

    With no past outputs it cannot diverge, but its `nb` values of the input must cover the
    settling time, so it suits a plant with a short memory. `degree` and `terms` are as in `Narx`.
    """

    has_past_outputs = False

    kind: Literal["volterra"] = "volterra"
    nb: Taps | list[Taps] = Field(default=8, description=TAPS)


class Local(Lagged):
    """Linear models at several values of one variable, blended by Gaussians (Takagi-Sugeno).

    Choose it for a gain that varies with, say, the valve's position. There is an ARX model at each
    of the `centres`, which are in the units of the variable `over`. The defaults suit per cent, so
    give others for any other range. The model report's `gain_curve` shows the result.

    Example:

        >>> by_level = Local(over="y", centres=[1.0, 2.0, 4.0])
    """

    kind: Literal["local"] = "local"
    na: Order = Field(default=2, description=PAST)
    over: Name | None = Field(default=None, description="An input, or y. Else the first input.")
    centres: list[Number] = Field(
        default=[0.0, 25.0, 50.0, 75.0, 100.0],
        min_length=2,
        max_length=16,
        description="The variable's values, rising.",
    )

    def variable(self, inputs: list[str]) -> Tap:
        """The latest tap of the operating variable."""
        signal = ["y", *inputs].index(self.over) if self.over in ["y", *inputs] else None
        for tap in self.taps(inputs):
            if tap.signal == (1 if self.over is None else signal):
                return tap
        raise ValueError(f"model.over must be one of {['y'] * bool(self.na) + inputs}")

    def parameters(self, inputs: list[str]) -> int:
        self.variable(inputs)
        if any(high - low < LEAST_CENTRE_GAP for low, high in pairwise(self.centres)):
            raise ValueError("model.centres must rise")
        return len(self.centres) * (len(self.taps(inputs)) + 1)


class Neural(Lagged):
    """A linear model plus one layer of tanh units, trained by an extended Kalman filter.

    Choose it for a nonlinearity of unknown shape. It sees `na` past outputs and `nb` values of each
    input, and scales them itself. Its weights mean nothing one by one: read the model report's
    `gain_curve`, and validate it on other samples. It takes no prior and no sliding window.
    """

    takes_vectors = takes_window = False

    kind: Literal["neural"] = "neural"
    na: Order = Field(default=2, description=PAST)
    hidden: int = Field(default=4, strict=True, ge=1, le=32, description="Number of units.")
    recurrent: Switch = Field(
        default=False, description="Train it on its own past outputs, for use in a free run."
    )

    def parameters(self, inputs: list[str]) -> int:
        taps = len(self.taps(inputs))
        return self.hidden * (taps + 2) + taps + 1


def _distinct(terms: list[Term]) -> list[Term]:
    for name, count in Counter(map(term_name, terms)).items():
        if count > 1:
            raise ValueError(f"model.terms has {name} twice")
    return terms
