"""Prediction-error fitting of given forms: y = Σ G(q) u + level + free response + H(q) e.

Gains, leads, and each stretch's level and initial state enter linearly and are solved for at
every trial (variable projection). Lags, dead times and the noise model move by
Levenberg-Marquardt steps. Fitting the noise with the plant is what keeps it right in closed loop.
"""

import math
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dgesv

from loopid.arrays import Floats
from loopid.process.data.dataset import Dataset
from loopid.process.data.kernels import decay
from loopid.process.fitting.noise import NOISE_TERMS, WHITE_COVARIANCE, running_means, subtract
from loopid.process.fitting.problem import MODEL_ERROR, Problem
from loopid.transfer.forms import Form

# The step of the finite differences: in slots for a dead time, and in logarithms for the rest.
DIFFERENCE = 1e-5
# Fitting stops at a step worth less than this in deviance; one standard deviation is worth 1.
CONVERGED = 0.05
# An input's effect is material from this share of the largest on.
MATERIAL = 0.15
# Errors under this share of the output's range do not count for one fit against another.
RESOLUTION = 0.003

WHITE = np.zeros(NOISE_TERMS)


class Fit:
    """Forms and a noise model tried on a problem, with the linear parameters at their best.

    The parameters are ordered: linear ones, nonlinear ones, noise terms. Levels and initial
    states are *nuisance*, and are projected out.
    """

    def __init__(self, problem: Problem, forms: list[Form], noise: Floats = WHITE) -> None:
        self.problem, self.noise, data = problem, noise * problem.noise_terms, problem.data
        units = [(j, unit) for j, form in enumerate(forms) for unit in _units(form)]
        # The signals are a level, a ramp for an integrator, each form's free responses, the
        # response of each unit, and y.
        # An input that never rests does not show by its first value where an integrator balances.
        is_balanced = problem.at_rest and data.is_stepped
        ramps = int(any(form.integrates for form in forms) and not is_balanced)
        self._states = [1 + ramps]
        for form in forms:
            self._states.append(self._states[-1] + (0 if problem.at_rest else _order(form)))
        self._nuisance = count = self._states[-1]
        self._signals = np.empty((count + len(units) + 1, len(data.y)))
        self._signals[0], self._signals[-1] = 1.0, data.y
        if ramps:
            self._signals[1] = data.age / len(data.age)
        for index, form in enumerate(forms):
            self._free_responses(form, self._signals[self._states[index] : self._states[index + 1]])
        for out, (index, unit) in zip(self._signals[count:], units, strict=False):
            data.respond(unit, data.u[index], out)

        white = problem.whitened(self._signals, self.noise)
        self._basis = white[:count]
        self._inverses = [inverse(self._basis[:, p] @ self._basis[:, p].T) for p in data.parts]
        self._columns, target = white[count:-1], white[-1]
        self._shares = self._project(white[count:])
        self._linear = inverse(self._columns @ self._columns.T) @ (self._columns @ target)
        self.errors: Floats = target - self._linear @ self._columns
        floor = MODEL_ERROR**2 * (1 + self.noise @ WHITE_COVARIANCE @ self.noise)
        self.mean_square = float(self.errors @ self.errors / len(target))
        self.variance = self.mean_square + float(floor)
        self.forms = _with_gains(forms, self._linear.tolist())

    @property
    def data(self) -> Dataset:
        return self.problem.data

    @property
    def deviance(self) -> float:
        """−2·log-likelihood, up to a constant: the measure by which fits are compared.

        It leaves out most of the allowance for model error, which would hide their differences.
        """
        return len(self.errors) * math.log(self.mean_square + RESOLUTION**2)

    @property
    def size(self) -> int:
        """How many parameters were fitted in all."""
        shared = sum(form.size for form in self.forms) + int(self.problem.noise_terms.sum())
        return shared + self._nuisance * len(self.data.parts)

    @property
    def bic(self) -> float:
        return self.deviance + self.size * math.log(len(self.errors))

    @cached_property
    def plant_size(self) -> int:
        """How many of the jacobian's rows are of the plant, and not of the noise."""
        return sum(form.size for form in self.forms)

    @cached_property
    def effects(self) -> Floats:
        """For each form, the range of its response."""
        pairs = zip(self.forms, self.data.u, strict=False)
        return np.array([np.ptp(self.response(form, u)) for form, u in pairs])

    @property
    def strongest(self) -> Form:
        return self.forms[int(self.effects.argmax())]

    @property
    def material(self) -> list[Form]:
        """The forms whose effects are large enough for their time scales to count."""
        least = MATERIAL * self.effects.max()
        return [
            form for form, size in zip(self.forms, self.effects, strict=True) if not size < least
        ]

    @cached_property
    def disturbance(self) -> Floats:
        """What the plant's response leaves of y, as the noise model sees it."""
        left: Floats = np.append(-self._linear, 1.0) @ self._signals[self._nuisance :]
        for part, start in zip(self.data.parts, self._starts, strict=True):
            left[part] -= start @ self._signals[: self._nuisance, part]
        return left

    @cached_property
    def simulation_errors(self) -> Floats:
        """y less the response to the inputs, from the start that suits it best."""
        return self.without_start(self.disturbance)

    @cached_property
    def simulation_error(self) -> float:
        """The deviation of the simulation errors, as a share of the output's range."""
        return math.sqrt(self.simulation_errors @ self.simulation_errors / len(self.errors))

    def without_start(self, rows: Floats) -> Floats:
        """A signal less all that a level and an initial state can account for."""
        left = rows.copy()
        for part in self.data.parts:
            basis = self._signals[: self._nuisance, part]
            left[part] -= (inverse(basis @ basis.T) @ (basis @ left[part])) @ basis
        return left

    def response(self, form: Form, u: Floats) -> Floats:
        """By row, to an input that is given by slot."""
        out = np.empty(len(self.errors))
        self.data.respond(form, u, out)
        return out

    def sensitivity(self, signals: Floats) -> Floats:
        """How the errors fall as each signal is added to the prediction."""
        white = self.problem.whitened(signals, self.noise)
        self._project(white)
        return white

    @cached_property
    def jacobian(self) -> Floats:
        """How the errors fall with each parameter, a row each."""
        data, moved = self.data, self._nonlinear()
        slopes = np.empty((len(moved), len(data.y)))
        for out, (index, name) in zip(slopes, moved, strict=True):
            form = shifted(self.forms[index], name, DIFFERENCE)
            units = slice(self._gain_row(index), self._gain_row(index + 1))
            data.respond(form, data.u[index], out)
            out -= self._linear[units] @ self._signals[self._nuisance :][units]
            if name in ("lag", "damping") and not self.problem.at_rest:
                self._add_free_change(index, form, out)
        means = np.empty((NOISE_TERMS, len(data.y)))
        running_means(self.disturbance, data.starts, self.problem.weights, means)
        means = means[self.problem.noise_terms]
        self._project(means)
        return np.concatenate([self._columns, self.sensitivity(slopes / DIFFERENCE), means])

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """Half the Hessian of the sum of squares, and half its gradient, negated."""
        normal, gradient = self.jacobian @ self.jacobian.T, self.jacobian @ self.errors
        terms, first = self.problem.noise_terms, self.plant_size
        floor = len(self.errors) * MODEL_ERROR**2 * WHITE_COVARIANCE[terms]
        normal[first:, first:] += floor[:, terms]
        gradient[first:] -= floor @ self.noise
        return normal, gradient

    def natural(self, index: int) -> Floats:
        """How one form's vector of parameters changes with each row of the jacobian."""
        form, slopes = self.forms[index], np.zeros((5, len(self.jacobian)))
        first = self._gain_row(index)
        slopes[0, first] = 1.0
        if form.kind == "sopdt_zero":
            gain = form.gain or 1e-300
            slopes[0, first + 1] = 1.0
            slopes[3, first : first + 2] = -form.lead / gain, (form.lag - form.lead) / gain
        for row, name in self.nonlinear_rows(index):
            slopes[:, row] = (shifted(form, name, 1e-6).vector() - form.vector()) / 1e-6
        return slopes

    def step_slopes(self, index: int, t: Floats) -> Floats:
        """How one form's step response changes with each row of the jacobian."""
        form, slopes = self.forms[index], np.zeros((len(self.jacobian), len(t)))
        for row, unit in enumerate(_units(form), self._gain_row(index)):
            slopes[row] = unit.blurred_step(t)
        here = form.blurred_step(t)
        for row, name in self.nonlinear_rows(index):
            slopes[row] = (shifted(form, name, DIFFERENCE).blurred_step(t) - here) / DIFFERENCE
        return slopes

    def nonlinear_rows(self, index: int) -> list[tuple[int, str]]:
        """Where the jacobian has each nonlinear parameter of one form."""
        rows = enumerate(self._nonlinear(), len(self._linear))
        return [(row, name) for row, (owner, name) in rows if owner == index]

    def refined(self, iterations: int = 20) -> "Fit":
        """The fit after at most so many Levenberg-Marquardt steps."""
        best, damping = self, 1e-4
        for _ in range(iterations):
            normal, gradient = best.normal_equations
            free = best._unbound(gradient)
            normal, gradient = normal * np.outer(free, free), gradient * free
            damped = np.diag(np.diag(normal) * (np.arange(len(gradient)) >= len(best._linear)))
            while True:
                step = best._stationary(inverse(normal + damping * damped), gradient)
                if not abs(step @ gradient) > CONVERGED * best.variance or damping > 1e4:
                    return best
                trial = best._stepped(step)
                if trial.variance < best.variance:
                    break
                damping = max(10 * damping, 1e-2)
            gained = len(best.errors) * math.log(best.variance / trial.variance)
            best, damping = trial, damping / 10
            if gained < CONVERGED:
                break
        return best

    def with_own_noise(self) -> "Fit":
        """With the noise model that suits what the forms leave, which joint steps find slowly."""
        if not self.problem.noise_terms.any():
            return self
        (normal, gradient), first = self.normal_equations, self.plant_size
        noise = self.noise.copy()
        step = self._stationary(inverse(normal[first:, first:]), gradient[first:])
        noise[self.problem.noise_terms] += step
        return Fit(self.problem, self.forms, noise)

    def without_noise_model(self) -> "Fit":
        """As a plain simulation fit (output error)."""
        return self.on(noise_terms=np.zeros(NOISE_TERMS, bool))

    def on(self, **changes: object) -> "Fit":
        """The same parameters on a changed problem."""
        return Fit(replace(self.problem, **changes), self.forms, self.noise)  # type: ignore[arg-type]

    def with_input(self, u: Floats) -> "Fit":
        """The same parameters with another first input, which is given by slot."""
        return self.on(data=self.data.with_input(0, u))

    def with_form(self, index: int, form: Form) -> "Fit":
        forms = [*self.forms[:index], self.problem.bounded(form), *self.forms[index + 1 :]]
        return Fit(self.problem, forms, self.noise)

    @cached_property
    def _starts(self) -> list[Floats]:
        """The level and the initial state of each stretch."""
        mix = np.append(-self._linear, 1.0)
        return [shares @ mix for shares in self._shares]

    def _free_responses(self, form: Form, out: Floats) -> None:
        if len(out):
            poles = [pole * self.data.pace for pole in form.poles() if pole]
            decay(poles[0], poles[-1], self.data.age, out)

    def _add_free_change(self, index: int, moved: Form, out: Floats) -> None:
        """Add how the response to the initial state changes as one form becomes `moved`."""
        states = slice(self._states[index], self._states[index + 1])
        change = np.empty_like(self._signals[states])
        self._free_responses(moved, change)
        change -= self._signals[states]
        for part, start in zip(self.data.parts, self._starts, strict=True):
            out[part] += start[states] @ change[:, part]

    def _gain_row(self, index: int) -> int:
        """Where one form's linear parameters begin in the jacobian."""
        return sum(1 + (form.kind == "sopdt_zero") for form in self.forms[:index])

    def _nonlinear(self) -> list[tuple[int, str]]:
        return [(j, name) for j, form in enumerate(self.forms) for name in form.nonlinear]

    def _stationary(self, solver: Floats, gradient: Floats) -> Floats:
        """The step `solver @ gradient`, whose last entries move the noise terms, kept realistic.

        Their sum is the share of a steady load that they predict. Outside 0 to 1 they would be
        exploiting the fitted levels, and the intervals would be far too tight.
        """
        step, terms = solver @ gradient, int(self.problem.noise_terms.sum())
        lever = solver[:, len(step) - terms :].sum(axis=1)
        total = self.noise.sum() + step[len(step) - terms :].sum()
        excess = total - min(max(total, 0.0), self.problem.most_drift)
        return np.asarray(step - lever * excess / lever[-terms:].sum() if excess else step)

    def _unbound(self, gradient: Floats) -> Floats:
        """One for each parameter, but zero for one that is pressing on its bound."""
        free = np.ones(len(gradient))
        for row, (index, name) in enumerate(self._nonlinear(), len(self._linear)):
            form = self.forms[index]
            pushed = self.problem.bounded(shifted(form, name, math.copysign(1e-3, gradient[row])))
            free[row] = getattr(pushed, name) != getattr(form, name)
        return free

    def _stepped(self, step: Floats) -> "Fit":
        forms, noise, moved = list(self.forms), self.noise.copy(), self._nonlinear()
        sizes = step[len(self._linear) : self.plant_size].tolist()
        in_logs = [abs(s) for s, (_, name) in zip(sizes, moved, strict=True) if name != "dead_time"]
        share = 1 / max([1.0, *in_logs])  # at most a factor of e in one step
        for size, (index, name) in zip(sizes, moved, strict=True):
            forms[index] = shifted(forms[index], name, share * size)
        noise[self.problem.noise_terms] += share * step[self.plant_size :]
        return Fit(self.problem, [self.problem.bounded(form) for form in forms], noise)

    def _project(self, rows: Floats) -> list[Floats]:
        """Take the nuisance out of whitened rows, in place; return how much of it each had."""
        shares = []
        for part, solver in zip(self.data.parts, self._inverses, strict=True):
            shares.append(solver @ (self._basis[:, part] @ rows[:, part].T))
            subtract(shares[-1], self._basis, part.start, part.stop, rows)
        return shares


def inverse(normal: Floats) -> Floats:
    """The inverse of normal equations, in any scaling, with a ridge against singular ones."""
    if len(normal) <= 1:
        return 1 / np.maximum(normal, 1e-60)
    scale = 1 / np.sqrt(np.maximum(normal.diagonal(), 1e-60))
    scaling = scale[:, None] * scale
    identity = _identity(len(normal))
    # LAPACK directly: on matrices this small, numpy's checks take longer than the solution.
    return np.asarray(dgesv(normal * scaling + 1e-12 * identity, identity)[2] * scaling)


def shifted(form: Form, name: str, step: float) -> Form:
    """Dead time moves in slots and the rest in logarithms; the lead keeps to the lag."""
    if name == "dead_time":
        return form.but(dead_time=form.dead_time + step)
    factor = math.exp(step)
    if name == "lag":
        return form.but(lag=form.lag * factor, lead=form.lead * factor)
    return form.but(**{name: getattr(form, name) * factor})


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)


def _order(form: Form) -> int:
    """How many of its poles decay."""
    return 2 if form.second_order else int(form.lag > 0)


def _units(form: Form) -> list[Form]:
    """Forms whose responses span all of this form's gains and leads."""
    unit = form.but(gain=1.0, lead=0.0)
    return [unit, unit.but(lead=form.lag)] if form.kind == "sopdt_zero" else [unit]


def _with_gains(forms: list[Form], linear: list[float]) -> list[Form]:
    """The forms that these multiples of their units add up to."""
    scaled, values = [], iter(linear)
    for form in forms:
        gain, lead = next(values), 0.0
        if form.kind == "sopdt_zero":  # the second unit has a lead of one lag
            with_lead = next(values)
            gain += with_lead
            lead = with_lead * form.lag / (gain or 1e-300)
        scaled.append(form.but(gain=gain, lead=lead))
    return scaled
