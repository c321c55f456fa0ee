"""Whether settings proposed from a model do well on every plant that the data allow."""

import numpy as np

from loopid.control import rules
from loopid.control.robust import PlantFamily, design
from loopid.process.verdict.case import Case
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.specs.tuning import Tuning
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form

# The peak sensitivity that another model of the data may have with the settings: a loop that rings.
RINGING = 2.4
# Allowing for doubt may cut the integral action to this share; less is too slow to be of use.
TIMID = 0.35
# The 95 % half-width of the plant's gain at the loop's crossover, as a share.
CROSSOVER_DOUBT = 0.5


def unsafe_settings(case: Case, index: int, *, trusted: bool) -> list[Finding]:
    """With the default rule."""
    model, tuning = case.model, Tuning()
    estimate, step = model.in_units[index], model.data.sample_time
    if model.curve and index == 0:
        estimate = estimate.amplified(float(model.curve.gains.max()))
    if np.isfinite(estimate.covariance).all() and abs(estimate.form.gain) > 1e-100:
        found = design(estimate, tuning, step, trusted=trusted)
        pid, wanted = (rules.settings(found.model, tuning, t) for t in (found.time, found.nominal))
        rivals = (
            PlantFamily(Estimate(form, np.zeros((5, 5))), step) for form in _rivals(case, index)
        )
        if (
            found.robust
            and pid.kc / pid.ti / (wanted.kc / wanted.ti) > TIMID
            and found.family.gain_doubt(pid) < CROSSOVER_DOUBT
            and all(rival.nominal_peak(pid) < RINGING for rival in rivals)
        ):
            return []
    message = (
        "The data allow plants so different that no one setting would do well on them all: "
        f"{case.advice}."
    )
    return [Finding(Code.NO_SAFE_SETTINGS, message, Denies.USE)]


def _rivals(case: Case, index: int) -> list[Form]:
    """Models outside the estimate's own region that explain the data about as well.

    The plant with no valve is one, unless the survey has ruled that out.
    """
    model, is_proven = case.model, any(one.code == Code.VALVE_STICTION for one in case.faults)
    fits = [*model.rivals, *[model.direct] * bool(model.valve and not is_proven)]
    return [fit.data.form_in_units(fit.forms[index], index) for fit in fits]
