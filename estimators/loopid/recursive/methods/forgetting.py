"""Recursive least squares with a given forgetting factor λ, or over a sliding window.

    P⁻¹ ← λP⁻¹ + φφᵀ,    θ ← θ + Pφ(y − φᵀθ)

This is least squares with exponential weights (Ljung, System Identification, 1999, section 11.2),
except in a direction that rests: see rest.py. A missing y forgets nothing. A window is λ = 1, with
the oldest sample taken out by window.py.
"""

import numpy as np

from loopid.arrays import Floats, Ints, Struct
from loopid.kernels.compiled import subroutine
from loopid.recursive.methods.interface import Method
from loopid.recursive.rest import fill_window, is_on_trial, judge_window, restart_window, set_keep
from loopid.recursive.state import Factor
from loopid.specs.estimators import Rls
from loopid.specs.loop import LoopSpec

# The share of its information down to which a direction is forgotten, whatever the samples. The
# default mode lets a standard error double. The exponential mode only keeps P from overflowing.
SLACK = {"directional": 0.25, "exponential": 1e-6}
# Rest is looked for after each such share of the memory, within these counts of samples.
BLOCK_SHARE, BLOCK_SAMPLES = 0.125, (32, 128)


class Forgetting(Method):
    def serves(self, spec: LoopSpec) -> bool:
        method = spec.estimator
        return isinstance(method, Rls) and bool(method.forgetting or method.window)

    def start(self, row: Struct, spec: LoopSpec, order: Ints) -> None:
        assert isinstance(spec.estimator, Rls)
        forgetting = spec.estimator.forgetting or 1.0
        row["estimator"]["forgetting"] = row["estimator_pivots"]["keep"] = forgetting
        row["estimator"]["slack"] = SLACK[spec.estimator.mode] if forgetting < 1 else 0.0
        row["estimator"]["span"] = np.clip(BLOCK_SHARE / max(1 - forgetting, 1e-9), *BLOCK_SAMPLES)


@subroutine
def review(factor: Factor, raw: Floats, weight: float) -> None:
    state = factor.state
    if state.gathers and fill_window(factor, state.count):
        judge_window(factor, raw, weight)
    state.gathers = is_on_trial(factor)
    if not state.gathers:
        restart_window(factor)
    set_keep(factor, state.forgetting)
