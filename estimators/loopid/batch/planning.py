"""Planning a test from a rough model: how fast to sample, how far to move, and for how long."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from loopid.arrays import Floats
from loopid.batch.options import Experiment
from loopid.errors import InputError
from loopid.reports.batch import Plan
from loopid.reports.process import Channel, ProcessReport

# The usual rules of thumb for a sample time. The one that asks for faster sampling holds.
SAMPLES_PER_LAG = 10
SAMPLES_PER_SETTLING = 15
# Dead time alone calls for no more samples than this in a settling time.
MOST_PER_SETTLING = 200
# One hold moves the output by this many deviations of the noise, as `step_test` asks of a step.
SIGNAL_TO_NOISE = 6.0
# A PRBS has its longest run, of this many holds, last a settling time.
FEWEST_STAGES = 4
# Of the PRBS: one to fit, and one to validate.
PERIODS = 2
# Of its inputs, so many move at a time.
MOST_TOGETHER = 4
# Levels, and how many settling times each lasts. Uneven holds rule out a periodic look-alike.
STEPS = ((1, 1.3), (-1, 1.8), (1, 1.1), (-1, 1.5), (0, 1.0))
# A plan lists every sample, so this bounds its size.
MOST_SAMPLES = 200_000
# In seconds: the shortest that a loop's spec takes.
SHORTEST_SAMPLE_TIME = 1e-6
# The amplitude is divided by the gain, so one below this counts as unknown.
LEAST_GAIN = 1e-30


class _Rough(NamedTuple):
    gain: float | None
    lag: float
    dead_time: float
    integrates: bool

    @property
    def settling(self) -> float:
        """To 95 %; for an integrator, until its ramp is plain."""
        return 6 * (self.dead_time + self.lag) if self.integrates else self.dead_time + 3 * self.lag


def plan_test(
    options: Experiment | Mapping[str, Any] | None = None, process: ProcessReport | None = None
) -> Plan:
    """Plan a plant test: how fast to sample, how far to move the inputs, and for how long.

    The sample time is about a tenth of the lag. The amplitude is such that one hold moves the
    output by six times the noise. The plan knows nothing of the plant's limits: check it.

    Args:
        options: An `Experiment`, or a mapping of its fields: rough figures, and the kind of signal.
        process: A model from `Loop.process`, for the figures that `options` leaves out.

    Returns:
        The moves from where each input stands, with their times in seconds.

    Raises:
        InputError: If neither argument gives a lag or a dead time, if the amplitude is neither
            given nor follows from a gain and a noise, or if the plan has over 200,000 samples.
        pydantic.ValidationError: If the options are not valid.

    Example:
        >>> plan = plan_test({"gain": 2, "lag": 120, "dead_time": 30, "noise": 0.1})
        >>> plan.sample_time, plan.hold, plan.duration, plan.amplitude
        (10.0, 100.0, 3400.0, {'u': 0.53})
    """
    options = Experiment.model_validate(options or {})
    models = _models(options, process)
    settling = max(model.settling for model in models.values())
    if not settling:
        raise InputError("lag", "is needed, or a dead time, or a loop that has a model")
    step = options.sample_time or _round_down(
        min(_sample_time(model, settling) for model in models.values())
    )
    hold = max(round(settling / (FEWEST_STAGES if options.signal == "prbs" else 1) / step), 1)
    noise = options.noise or (process.noise_std if process else None)
    amplitude = {
        name: options.amplitude or _amplitude(model, noise, hold * step)
        for name, model in models.items()
    }
    levels, holds = _prbs(len(models)) if options.signal == "prbs" else _steps(len(models))
    counts = np.maximum(np.round(holds * hold), 1)
    if counts.sum() > MOST_SAMPLES:
        raise InputError("sample_time", f"makes over {MOST_SAMPLES} samples: raise it")
    table = np.repeat(levels, counts.astype(int), axis=0)
    notes = ["Fit on one half of the test, and validate on the other."]
    if process and process.kind and not process.trusted:
        notes.append("The loop's model is not trusted: check the plan against what you know.")
    if any(model.integrates for model in models.values()):
        notes.append("An integrator ramps while a move lasts: watch its limits.")
    return Plan(
        sample_time=step,
        hold=float(counts.min()) * step,
        duration=len(table) * step,
        amplitude=amplitude,
        notes=notes,
        t=[float(f"{step * k:.12g}") for k in range(len(table))],
        u={name: (size * table[:, j]).tolist() for j, (name, size) in enumerate(amplitude.items())},
    )


def _models(options: Experiment, process: ProcessReport | None) -> dict[str, _Rough]:
    count = options.inputs or 1
    names = ["u"] if count == 1 else [f"u{j + 1}" for j in range(count)]
    channels = process.inputs if process and process.inputs else dict.fromkeys(names, Channel())
    models = {}
    for name, channel in list(channels.items())[: options.inputs]:
        known = _Rough(
            channel.gain.value if channel.gain else None,
            sum(channel.time_constants),
            channel.dead_time.value if channel.dead_time else 0.0,
            channel.kind in ("ipdt", "ipdt_lag"),
        )
        models[name] = known._replace(
            **options.model_dump(include={*_Rough._fields}, exclude_none=True)
        )
    return models


def _sample_time(model: _Rough, slowest: float) -> float:
    usual = min(model.lag / SAMPLES_PER_LAG or math.inf, model.settling / SAMPLES_PER_SETTLING)
    return max(usual, slowest / MOST_PER_SETTLING, SHORTEST_SAMPLE_TIME)


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten. The margins keep 0.999… from falling to 0.5."""
    power = math.floor(math.log10(value) + 1e-9)
    choices = [float(f"{digit}e{power}") for digit in (1, 2, 5)]
    return max(choice for choice in choices if choice <= value * (1 + 1e-6))


def _amplitude(model: _Rough, noise: float | None, hold: float) -> float:
    """So that one hold, from rest, lifts the output clear of the noise."""
    if not model.gain or abs(model.gain) < LEAST_GAIN or not noise:
        raise InputError("amplitude", "is needed, or else the gain and the noise")
    reached = hold if model.integrates else -math.expm1(-hold / model.lag) if model.lag else 1.0
    return float(f"{SIGNAL_TO_NOISE * noise / abs(model.gain) / reached:.2g}")


def _prbs(inputs: int) -> tuple[Floats, Floats]:
    """One maximum-length sequence, times a square wave twice as slow for each further input.

    No two then share a frequency, so they are uncorrelated at every lag (Briggs and Godfrey, 1966).
    The period doubles with each, so more than a few inputs take turns in groups.
    """
    from scipy.linalg import block_diag
    from scipy.signal import max_len_seq

    bits, groups = 2.0 * max_len_seq(FEWEST_STAGES)[0] - 1, []
    for group in np.array_split(np.arange(inputs), math.ceil(inputs / MOST_TOGETHER)):
        slots = np.arange(
            len(bits) * min(PERIODS * 2 ** (len(group) - 1), 2 ** (MOST_TOGETHER - 1))
        )
        waves = [np.ones(len(slots)), *((-1.0) ** (slots >> j) for j in range(len(group) - 1))]
        groups.append(np.transpose(bits[slots % len(bits)] * np.array(waves)))
    levels = np.asarray(block_diag(*groups), float)
    return _from_rest(levels, np.ones(len(levels)), FEWEST_STAGES)


def _steps(inputs: int) -> tuple[Floats, Floats]:
    """Each input in turn."""
    levels, holds = np.array(STEPS).T
    return _from_rest(np.kron(np.eye(inputs), levels[:, None]) + 0.0, np.tile(holds, inputs), 1.0)


def _from_rest(levels: Floats, holds: Floats, rest: float) -> tuple[Floats, Floats]:
    return np.vstack([np.zeros(levels.shape[1]), levels]), np.append(rest, holds)
