"""Every reason not to act on a process model, in the order in which a user should read them."""

from loopid.process.verdict import excitation, plant, precision
from loopid.process.verdict.case import Case
from loopid.process.verdict.usable import unsafe_settings
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding


def doubts(case: Case) -> list[Finding]:
    """Those that deny the most come first, and among them the most fundamental."""
    found = excitation.feedback(case) + excitation.collinearity(case) + plant.signal_faults(case)
    # Under feedback alone, or with no response, the model's own flaws mean nothing.
    if not any(doubt.code == Code.FEEDBACK_ONLY for doubt in found):
        if not (silence := excitation.no_response(case)):
            found += _about_the_model(case)
        elif not denied(found, Denies.USE):
            found += silence
    if not denied(found, Denies.USE):
        found += unsafe_settings(case, trusted=not denied(found, Denies.TRUST))
    # No test is worth making until the valve is mended.
    found.sort(key=lambda doubt: (doubt.denies, doubt.code != Code.VALVE_STICTION))
    first_of_each = {doubt.code: doubt for doubt in reversed(found)}
    return [doubt for doubt in found if first_of_each[doubt.code] is doubt]


def denied(found: list[Finding], grade: Denies) -> bool:
    return any(doubt.denies <= grade for doubt in found)


def _about_the_model(case: Case) -> list[Finding]:
    found = plant.runaway(case) or plant.actuator(case)
    for index in range(len(case.inputs)):
        found += excitation.barely_begun(case, index) + excitation.one_frequency(case, index)
        found += precision.sampling(case, index) + precision.intervals(case, index)
        found += excitation.single_move(case, index) + excitation.periodic_input(case, index)
        found += precision.disagreement(case, index) + precision.ambiguity(case, index)
        found += plant.unmodelled(case, index)
    return found + plant.poor_fit(case)
