"""Prediction-error fitting of given forms: y = Σ G(q) u + level + free response + H(q) e.

Gains, leads, and each stretch's level and initial state enter linearly and are solved for at
every trial (variable projection). Lags, dead times and the noise model move by
Levenberg-Marquardt steps. Fitting the noise with the plant is what keeps it right in closed loop.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dgesv

from loopid.arrays import Floats, Mask
from loopid.process.dataset import Dataset
from loopid.process.forms import Form
from loopid.process.kernels import NOISE_LAGS, NOISE_TERMS, decay, running_means, subtract, whiten

DIFFERENCE = 1e-5
SHORTEST_LAG = 0.05
LONGEST_LAG = 50.0  # times the longest stretch
DAMPING_LIMITS = (0.02, 50.0)
# Fitting stops at a step worth less than this in −2·log-likelihood.
CONVERGED = 0.05
# No fit is better than this share of y's range, which history's single precision allows.
RESOLUTION = 1e-6
# A running mean needs the data to be this many of its lags long.
NOISE_SPANS = 12


@dataclass(frozen=True)
class Problem:
    """The data, and the choices that stay fixed while parameters move."""

    data: Dataset
    longest_delay: float
    weights: Floats
    noise_terms: Mask
    transient: bool = True  # whether stretches may start away from rest

    @classmethod
    def plain(cls, data: Dataset, longest_delay: float) -> "Problem":
        rows = len(data.y)
        terms = np.array(NOISE_LAGS) * NOISE_SPANS < rows / math.sqrt(len(data.parts))
        terms[0] = rows > 100
        return cls(data, longest_delay, np.ones(rows), terms & (rows > 30))

    def whitened(self, signals: Floats, noise: Floats) -> Floats:
        out = np.empty_like(signals)
        whiten(signals, self.data.starts, noise, self.weights, out)
        return out


class Fit:
    """Forms and a noise model tried on a problem, with the linear parameters at their best."""

    def __init__(self, problem: Problem, forms: list[Form], noise: Floats) -> None:
        self.problem, self.noise, data = problem, noise * problem.noise_terms, problem.data
        ramps = int(any(form.integrates for form in forms))
        poles = [pole for form in forms if problem.transient for pole in form.poles() if pole]
        units = [(j, unit) for j, form in enumerate(forms) for unit in _units(form)]
        # The nuisance comes first: a level, a ramp for an integrator, and the free responses.
        self._count = 1 + ramps + len(poles)
        self._raw = np.empty((self._count + len(units) + 1, len(data.y)))
        self._raw[0], self._raw[-1] = 1.0, data.y
        if ramps:
            self._raw[1] = data.age / len(data.age)
        for out, pole in zip(self._raw[1 + ramps :], poles, strict=False):
            decay(pole, data.age, out)
        for out, (index, unit) in zip(self._raw[self._count :], units, strict=False):
            data.respond(unit, index, out)
        white = problem.whitened(self._raw, self.noise)
        self._basis = white[: self._count]
        self._inverses = [inverse(self._basis[:, p] @ self._basis[:, p].T) for p in data.parts]
        self._columns, target = white[self._count : -1], white[-1]
        self._levels = self._project(white[self._count :])
        self._linear = inverse(self._columns @ self._columns.T) @ (self._columns @ target)
        self.errors: Floats = target - self._linear @ self._columns
        self.variance = float(self.errors @ self.errors) / len(target) + RESOLUTION**2
        self.forms, values = [], iter(self._linear.tolist())
        for form in forms:
            gain, lead = next(values), 0.0
            if form.kind == "sopdt_zero":  # the second unit has a lead of one lag
                with_lead = next(values)
                gain += with_lead
                lead = with_lead * form.lag / (gain or 1e-300)
            self.forms.append(form.but(gain=gain, lead=lead))

    @property
    def deviance(self) -> float:
        """−2·log-likelihood, up to a constant."""
        return len(self.errors) * math.log(self.variance)

    @property
    def size(self) -> int:
        """How many parameters were fitted in all."""
        own = sum(form.size for form in self.forms) + int(self.problem.noise_terms.sum())
        return own + self._count * len(self.problem.data.parts)

    @property
    def bic(self) -> float:
        return self.deviance + self.size * math.log(len(self.errors))

    @cached_property
    def disturbance(self) -> Floats:
        """What the plant's response leaves of y, as the noise model sees it."""
        mix = np.append(-self._linear, 1.0)
        left: Floats = mix @ self._raw[self._count :]
        for part, levels in zip(self.problem.data.parts, self._levels, strict=True):
            left[part] -= (levels @ mix) @ self._raw[: self._count, part]
        return left

    def simulation_errors(self) -> Floats:
        """y less the response to the inputs, from the start that suits it best."""
        left = self.disturbance.copy()
        for part in self.problem.data.parts:
            basis = self._raw[: self._count, part]
            left[part] -= (inverse(basis @ basis.T) @ (basis @ left[part])) @ basis
        return left

    def sensitivity(self, signals: Floats) -> Floats:
        """How the errors fall as each signal is added to the prediction."""
        white = self.problem.whitened(signals, self.noise)
        self._project(white)
        return white

    @cached_property
    def jacobian(self) -> Floats:
        """A row for each linear parameter, then each nonlinear one, then each noise term."""
        data, moved = self.problem.data, self._nonlinear()
        slopes = np.empty((len(moved), len(data.y)))
        edges = np.cumsum([0] + [len(_units(form)) for form in self.forms])
        for out, (index, name) in zip(slopes, moved, strict=True):
            data.respond(_shifted(self.forms[index], name, DIFFERENCE), index, out)
            own = slice(edges[index], edges[index + 1])
            out -= self._linear[own] @ self._raw[self._count :][own]
        means = np.empty((NOISE_TERMS, len(data.y)))
        running_means(self.disturbance, data.starts, self.problem.weights, means)
        means = means[self.problem.noise_terms]
        self._project(means)
        return np.concatenate([self._columns, self.sensitivity(slopes / DIFFERENCE), means])

    def natural(self, index: int) -> Floats:
        """How one form's vector of parameters changes with each row of the jacobian."""
        form, slopes = self.forms[index], np.zeros((5, len(self.jacobian)))
        first = self._gain_row(index)
        slopes[0, first] = 1.0
        if form.kind == "sopdt_zero":
            gain = form.gain or 1e-300
            slopes[0, first + 1] = 1.0
            slopes[3, first : first + 2] = -form.lead / gain, (form.lag - form.lead) / gain
        for row, name in self._nonlinear_rows(index):
            slopes[:, row] = (_shifted(form, name, 1e-6).vector() - form.vector()) / 1e-6
        return slopes

    def step_slopes(self, index: int, t: Floats) -> Floats:
        """How one form's step response changes with each row of the jacobian."""
        form, slopes = self.forms[index], np.zeros((len(self.jacobian), len(t)))
        first = self._gain_row(index)
        for row, unit in enumerate(_units(form), first):
            slopes[row] = unit.blurred_step(t)
        here = form.blurred_step(t)
        for row, name in self._nonlinear_rows(index):
            slopes[row] = (_shifted(form, name, DIFFERENCE).blurred_step(t) - here) / DIFFERENCE
        return slopes

    def _gain_row(self, index: int) -> int:
        """Where one form's linear parameters begin in the jacobian."""
        return sum(len(_units(other)) for other in self.forms[:index])

    def _nonlinear_rows(self, index: int) -> list[tuple[int, str]]:
        """Where the jacobian has each nonlinear parameter of one form."""
        rows = enumerate(self._nonlinear(), len(self._linear))
        return [(row, name) for row, (own, name) in rows if own == index]

    def refined(self, iterations: int = 20) -> "Fit":
        best, caution = self, 1e-4
        for _ in range(iterations):
            jacobian = best.jacobian
            normal, pull = jacobian @ jacobian.T, jacobian @ best.errors
            free = best._free(pull)
            normal, pull = normal * np.outer(free, free), pull * free
            damped = np.diag(np.diag(normal) * (np.arange(len(pull)) >= len(best._linear)))
            while True:
                step = best.stationary(inverse(normal + caution * damped), pull)
                if abs(step @ pull) < CONVERGED * best.variance or caution > 1e4:
                    return best
                trial = best._stepped(step)
                if trial.variance < best.variance:
                    break
                caution = max(10 * caution, 1e-2)
            gained, best, caution = best.deviance - trial.deviance, trial, caution / 10
            if gained < CONVERGED:
                break
        return best

    def stationary(self, solver: Floats, pull: Floats) -> Floats:
        """The step `solver @ pull`, whose last entries move the noise terms, kept realistic.

        Their sum is the share of a steady load that they predict. Outside 0 to 1 they would be
        exploiting the fitted levels, and the intervals would be far too tight.
        """
        step, terms = solver @ pull, int(self.problem.noise_terms.sum())
        lever = solver[:, len(step) - terms :].sum(axis=1)
        total = self.noise.sum() + step[len(step) - terms :].sum()
        excess = total - min(max(total, 0.0), 1.0)
        return np.asarray(step - lever * excess / lever[-terms:].sum() if excess else step)

    def on(self, **changes: object) -> "Fit":
        """The same parameters on a changed problem."""
        return Fit(replace(self.problem, **changes), self.forms, self.noise)  # type: ignore[arg-type]

    def with_form(self, index: int, form: Form) -> "Fit":
        forms = [*self.forms[:index], self._bounded(form), *self.forms[index + 1 :]]
        return Fit(self.problem, forms, self.noise)

    def _nonlinear(self) -> list[tuple[int, str]]:
        return [(j, name) for j, form in enumerate(self.forms) for name in form.nonlinear]

    def _free(self, pull: Floats) -> Floats:
        """Zero for each parameter that is pressing on its bound."""
        free = np.ones(len(pull))
        for row, (index, name) in enumerate(self._nonlinear(), len(self._linear)):
            form = self.forms[index]
            pushed = self._bounded(_shifted(form, name, math.copysign(1e-3, pull[row])))
            free[row] = getattr(pushed, name) != getattr(form, name)
        return free

    def _stepped(self, step: Floats) -> "Fit":
        forms, noise, moved = list(self.forms), self.noise.copy(), self._nonlinear()
        own, rest = np.split(step[len(self._linear) :], [len(moved)])
        logarithmic = [
            abs(s) for s, (_, name) in zip(own, moved, strict=True) if name != "dead_time"
        ]
        share = 1 / max([1.0, *logarithmic])  # at most a factor of e in one step
        for size, (index, name) in zip(own.tolist(), moved, strict=True):
            forms[index] = self._bounded(_shifted(forms[index], name, share * size))
        noise[self.problem.noise_terms] += share * rest
        return Fit(self.problem, forms, noise)

    def _bounded(self, form: Form) -> Form:
        limits = {
            "lag": (SHORTEST_LAG, LONGEST_LAG * self.problem.data.longest),
            "blur": (SHORTEST_LAG, self.problem.data.longest),
            "damping": DAMPING_LIMITS,
            "dead_time": (0.0, self.problem.longest_delay),
        }
        values = {name: (getattr(form, name), *limits[name]) for name in form.nonlinear}
        return form.but(**{name: min(max(v, low), high) for name, (v, low, high) in values.items()})

    def _project(self, rows: Floats) -> list[Floats]:
        """Take the nuisance out of whitened rows, in place; return how much of it each had."""
        levels = []
        for part, solver in zip(self.problem.data.parts, self._inverses, strict=True):
            levels.append(solver @ (self._basis[:, part] @ rows[:, part].T))
            subtract(levels[-1], self._basis, part.start, part.stop, rows)
        return levels


def inverse(normal: Floats) -> Floats:
    """The inverse of normal equations, in any scaling, with a ridge against singular ones."""
    if not len(normal):
        return normal
    scale = 1 / np.sqrt(np.maximum(normal.diagonal(), 1e-60))
    scaling = scale[:, None] * scale
    identity = _identity(len(normal))
    # LAPACK directly: on matrices this small, numpy's checks take longer than the solution.
    return np.asarray(dgesv(normal * scaling + 1e-12 * identity, identity)[2] * scaling)


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)


def _units(form: Form) -> list[Form]:
    """Forms whose responses span all of this form's gains and leads."""
    unit = form.but(gain=1.0, lead=0.0)
    return [unit, unit.but(lead=form.lag)] if form.kind == "sopdt_zero" else [unit]


def _shifted(form: Form, name: str, step: float) -> Form:
    """Dead time moves in samples and the rest in logarithms; the lead keeps to the lag."""
    if name == "dead_time":
        return form.but(dead_time=form.dead_time + step)
    factor = math.exp(step)
    if name == "lag":
        return form.but(lag=form.lag * factor, lead=form.lead * factor)
    return form.but(**{name: getattr(form, name) * factor})
