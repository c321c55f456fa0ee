"""A model together with the uncertainty of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopid.arrays import Floats
from loopid.transfer.forms import PARAMETERS, Form

# Half the width of a 95 % interval, in standard deviations.
NORMAL_95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """A form, and the covariance of its vector of parameters."""

    form: Form
    covariance: Floats

    def deviation(self, quantity: Callable[[Form], Floats | float]) -> Floats:
        """The standard deviation of any function of the form, by linearising it."""
        stacked = self.slopes(quantity)
        variance = np.einsum("i...,ij,j...->...", stacked, self.covariance, stacked)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    def slopes(self, quantity: Callable[[Form], Any]) -> NDArray[Any]:
        """Of a function of the form, by each parameter.

        The steps are tiny, since parameters that are loose alone may be tight together, as are
        the gain and the lag of a response that has not settled. Their slopes must then cancel.
        """
        here, slopes = np.asarray(quantity(self.form)), []
        time_scale = self.form.dead_time + self.form.lag
        for name, variance in zip(PARAMETERS, self.covariance.diagonal().tolist(), strict=True):
            if not variance > 0:
                slopes.append(0 * here)
                continue
            value = getattr(self.form, name)
            step = 1e-6 * (abs(value) or min(time_scale, variance**0.5) or variance**0.5)
            slopes.append((quantity(self.form.but(**{name: value + step})) - here) / step)
        return np.array(slopes)

    @property
    def gain_deviation(self) -> float:
        return float(np.sqrt(self.covariance[0, 0]))

    def widened(self, name: str, deviation: float) -> "Estimate":
        """With more doubt on one parameter.

        As far as the present doubt reaches, the others go with it, so that what is tight
        about them together stays so.
        """
        place = PARAMETERS.index(name)
        variance, covariance = self.covariance[place, place], self.covariance.copy()
        shared = min(deviation**2, NORMAL_95**2 * variance)
        if shared > 0:
            covariance += shared * np.outer(*[self.covariance[place] / variance] * 2)
        covariance[place, place] += deviation**2 - shared
        return Estimate(self.form, covariance)

    def with_gain_doubt(self, deviation: float) -> "Estimate":
        """With more doubt on the response's size, and none on its shape."""
        return Estimate(self.form, self.covariance + np.diag([deviation**2, 0, 0, 0, 0]))

    def amplified(self, factor: float) -> "Estimate":
        return self.scaled(np.array([factor, 1.0, 1.0, 1.0, 1.0]))

    def scaled(self, factors: Floats) -> "Estimate":
        """In other units, given the factor on each parameter."""
        form = Form(self.form.kind, *(self.form.vector() * factors).tolist())
        return Estimate(form, self.covariance * np.outer(factors, factors))
