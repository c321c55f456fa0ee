"""Real-time system identification for control loops.

Give loopid a loop's input u (usually the controller's output) and its measurement y. It finds the
plant's gain, lags and dead time, says whether the data can be believed, and proposes PI or PID
settings. Values are raw engineering units, and times are seconds.

Start with `Loop`. Here a plant with a gain of 2, a lag of 20 s and a dead time of 5 s is stepped
up and back:

    >>> import numpy as np
    >>> import loopid
    >>> t = np.arange(400.0)
    >>> u = 40 + 10 * ((t >= 100) & (t < 250))
    >>> def rise(start):
    ...     return 1 - np.exp(-np.maximum(t - start - 5, 0) / 20)
    >>> y = 80 + 20 * (rise(100) - rise(250)) + np.random.default_rng(0).normal(0, 0.05, 400)

    >>> loop = loopid.Loop()
    >>> loop.update(t=t, u=u, y=y)  # arrays, or one sample at a time
    Receipt(accepted=400, duplicates=0)
    >>> plant = loop.process()
    >>> round(plant.gain.value, 1), round(plant.time_constants[0]), round(plant.dead_time.value)
    (2.0, 20, 5)
    >>> plant.usable  # if not, plant.reasons say what to do
    True
    >>> settings = loop.tune().proposed
    >>> round(settings.kc, 1), round(settings.ti)
    (0.9, 20)

A loop has two models. The process model, `Loop.process`, is the one to tune from. The recursive
model, `Loop.model`, is updated at every sample, for programs that need its parameters θ.

Each name below has a page of its own, such as `help(loopid.Loop)` or `help(loopid.Loop.tune)`.

To do the work:
    Loop            takes samples, and gives every report
    batch           methods for a whole record: step tests, least squares, subspace, test plans
    rank_loops      what to fix first, from the performance of many loops

To say what you want (all optional; a dictionary of the fields serves too):
    the loop        LoopSpec, with About, Process, Labels and Prior
    one request     Selection (which data to fit), Tuning (which rule and controller)
    estimators      Rls, Kalman
    linear models   Arx (the default), Armax, Oe, Bj, Gls, Iv, Fir, Ar, Arma
    other models    Regression, Narx, Narmax, Volterra, Local, Neural, MeasuredStates, StateSpace

What you get back (immutable; `model_dump()` makes a dictionary):
    process model   ProcessReport, Reason, Event, TuningReport, SavedFit
    several loops   MatrixReport, from gain_matrix and for export_matrix
    performance     PerformanceReport, PlantReport, TimelineReport
    recursive model ModelReport, CovarianceReport, Candidate, HealthReport, Validation
    curves          TimeResponse, FrequencyResponse, Simulation, ResidualReport, ParameterHistory
    samples         Receipt, Signals, Filtered
    from a server   LoopSummary, LoopPage, Estimates, Update, Problem
    from a stream   Acknowledgement, ScanAcknowledgement

Errors:
    LoopidError is the base of InputError, NoModelError and StateError. A bad spec raises
    pydantic's ValidationError.

To work from a file or to run the server, see `loopid --help`. To talk to a server, use
`loopid_client.Client`.

The names above are the public library; the modules behind them may change.
"""

from importlib import import_module
from importlib.metadata import version
from inspect import stack
from typing import TYPE_CHECKING, Any

from loopid.errors import InputError, LoopidError, NoModelError, StateError
from loopid.performance.plant import rank_loops
from loopid.reports.base import Reason
from loopid.reports.curves import (
    FrequencyResponse,
    ParameterHistory,
    ResidualReport,
    Signals,
    Simulation,
    TimeResponse,
)
from loopid.reports.filtered import Filtered
from loopid.reports.fits import SavedFit
from loopid.reports.health import HealthReport, Validation
from loopid.reports.matrix import MatrixReport
from loopid.reports.model import Candidate, CovarianceReport, ModelReport
from loopid.reports.performance import PerformanceReport, PlantReport
from loopid.reports.process import Event, ProcessReport
from loopid.reports.service import (
    Acknowledgement,
    Estimates,
    LoopPage,
    LoopSummary,
    Problem,
    Receipt,
    ScanAcknowledgement,
    Update,
)
from loopid.reports.timeline import TimelineReport
from loopid.reports.tuning import TuningReport
from loopid.specs.about import About
from loopid.specs.estimators import Kalman, Prior, Rls
from loopid.specs.linear import Ar, Arma, Armax, Arx, Bj, Fir, Gls, Iv, Oe
from loopid.specs.loop import Labels, LoopSpec, Process
from loopid.specs.nonlinear import Local, Narmax, Narx, Neural, Regression, Volterra
from loopid.specs.selection import Selection
from loopid.specs.states import MeasuredStates, StateSpace
from loopid.specs.tuning import Tuning

if TYPE_CHECKING:
    from loopid import batch as batch
    from loopid.loop import Loop
    from loopid.matrix.export import export_matrix
    from loopid.matrix.join import gain_matrix

__version__ = version("loopid")
__all__ = [
    "About",
    "Acknowledgement",
    "Ar",
    "Arma",
    "Armax",
    "Arx",
    "Bj",
    "Candidate",
    "CovarianceReport",
    "Estimates",
    "Event",
    "Filtered",
    "Fir",
    "FrequencyResponse",
    "Gls",
    "HealthReport",
    "InputError",
    "Iv",
    "Kalman",
    "Labels",
    "Local",
    "Loop",
    "LoopPage",
    "LoopSpec",
    "LoopSummary",
    "LoopidError",
    "MatrixReport",
    "MeasuredStates",
    "ModelReport",
    "Narmax",
    "Narx",
    "Neural",
    "NoModelError",
    "Oe",
    "ParameterHistory",
    "PerformanceReport",
    "PlantReport",
    "Prior",
    "Problem",
    "Process",
    "ProcessReport",
    "Reason",
    "Receipt",
    "Regression",
    "ResidualReport",
    "Rls",
    "SavedFit",
    "ScanAcknowledgement",
    "Selection",
    "Signals",
    "Simulation",
    "StateError",
    "StateSpace",
    "TimeResponse",
    "TimelineReport",
    "Tuning",
    "TuningReport",
    "Update",
    "Validation",
    "Volterra",
    "export_matrix",
    "gain_matrix",
    "rank_loops",
]


def __getattr__(name: str) -> Any:
    # These bring in SciPy, and Loop numba too, which a client has no use for.
    modules = {"Loop": "loop", "gain_matrix": "matrix.join", "export_matrix": "matrix.export"}
    if name in modules:
        return getattr(import_module(f"loopid.{modules[name]}"), name)
    if name == "batch":
        return import_module("loopid.batch")
    raise AttributeError(f"module 'loopid' has no attribute {name!r}")


def __dir__() -> list[str]:
    # help() would follow the docstring with every class listed here and all that each inherits
    # from pydantic, which is over 20,000 lines. It has no switch for that, so it is told of none.
    if any(caller.function == "docmodule" for caller in stack(context=0)):
        return []
    return [*__all__, "batch", *(name for name in globals() if name.startswith("__"))]
