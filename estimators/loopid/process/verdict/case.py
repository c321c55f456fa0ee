"""The evidence on one process model, and the doubts that it may raise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopid.process.model import Model
from loopid.process.verdict.feedback import Feedback
from loopid.reports.finding import Finding
from loopid.specs.about import About

# A response this many times the deviation of all else in the output is well clear of it.
CLEAR = 6.0
# A move is only worth asking for if it is this many times the largest that has been made.
LARGER = 1.5


@dataclass(frozen=True)
class Case:
    model: Model
    feedback: Feedback
    faults: list[Finding]  # Of the fitted samples.
    inputs: list[str]  # Those that moved, in the order of the data. Only the first have forms.
    first_input: str  # The loop's own first, which is its controller's.
    about: About
    kind_was_named: bool

    @cached_property
    def advice(self) -> str:
        """The next test to make: a larger move if those so far were too small, or else more."""
        data = self.model.data
        needed = CLEAR * float(np.std(self.model.fit.simulation_errors)) * data.y_scale
        if self.feedback.drives_the_test:
            setpoint = data.by_block("sp")
            known = setpoint[np.isfinite(setpoint)]
            made = float(np.ptp(known)) if len(known) else 0.0
            needed = min(needed, CLEAR * float(np.std(data.y)) * data.y_scale)
            size = max(needed, LARGER * made) if needed > made else made
            return _step_by("setpoint", size)
        made = float(data.u_scale[0])
        reached = float(np.ptp(data.y - self.model.fit.simulation_errors)) * data.y_scale
        size = made * (np.clip(needed / (reached or 1e-300), LARGER, 4) if needed > reached else 1)
        return _step_by("input", size)


def _step_by(signal: str, size: float) -> str:
    rounded = float(f"{size:.2g}")  # so that it reads 110, and not 1.1e+02
    return f"step the {signal} by {rounded:g} units or more, up and back, and let it settle"
