"""Every reason not to act on a process model, in the order in which a user should read them."""

from dataclasses import replace

from loopid.process.inputs import is_slight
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
            found += _about_the_model(case, {doubt.input for doubt in found})
        elif not denied(found, Denies.USE):
            found += silence
    # Settings are for the first input, so the doubts about another only withhold trust.
    own = (None, case.first_input)
    found = [d if d.input in own else replace(d, denies=max(d.denies, Denies.TRUST)) for d in found]
    is_idle = any(d.code == Code.NO_EFFECT and d.input in own for d in found)
    if not (denied(found, Denies.USE) or is_idle) and case.first_input in case.inputs:
        is_trusted = not denied([d for d in found if d.input in own], Denies.TRUST)
        index = case.inputs.index(case.first_input)
        found += _of_input(case, index, unsafe_settings(case, index, trusted=is_trusted))
    # No test is worth making until the valve is mended.
    found.sort(key=lambda doubt: (doubt.denies, doubt.code != Code.VALVE_STICTION))
    first_of_each = {(doubt.code, doubt.input): doubt for doubt in reversed(found)}
    return [doubt for doubt in found if first_of_each[doubt.code, doubt.input] is doubt]


def untested(name: str, case: Case) -> Finding:
    message = f"The input {name} has not moved enough to show its effect: step it."
    denies = Denies.USE if name == case.first_input else Denies.NOTHING
    return Finding(Code.NO_EXCITATION, message, denies, input=name)


def denied(found: list[Finding], grade: Denies) -> bool:
    return any(doubt.denies <= grade for doubt in found)


def _about_the_model(case: Case, collinear: set[str | None]) -> list[Finding]:
    model = case.model
    found = plant.runaway(case) or _of_input(case, 0, plant.actuator(case))
    for index, name in enumerate(case.inputs):
        has_form = index < len(model.estimates)
        own = _about_one(case, index) if has_form else []
        is_sure = has_form and not denied(own, Denies.TRUST)
        may_be_idle = len(case.inputs) > 1 and name not in collinear and not is_sure
        idle = _idle_or_untested(case, index, has_form=has_form) if may_be_idle else None
        found += [idle] if idle else _of_input(case, index, own)
    return found + plant.poor_fit(case)


def _idle_or_untested(case: Case, index: int, *, has_form: bool) -> Finding | None:
    """Either makes the doubts about an input's form beside the point."""
    name, model = case.inputs[index], case.model
    is_small = not has_form or is_slight(model.estimates[index], model.fit)
    if is_small and excitation.has_moved(case, index):
        message = f"The input {name} does next to nothing to the output."
        return Finding(Code.NO_EFFECT, message, input=name)
    return untested(name, case) if not has_form or excitation.is_unseen(case, index) else None


def _about_one(case: Case, index: int) -> list[Finding]:
    found = plant.wrong_sign(case, index)
    found += excitation.barely_begun(case, index) + excitation.one_frequency(case, index)
    found += precision.sampling(case, index) + precision.intervals(case, index)
    found += excitation.single_move(case, index) + excitation.periodic_input(case, index)
    found += precision.disagreement(case, index) + precision.ambiguity(case, index)
    return found + plant.unmodelled(case, index)


def _of_input(case: Case, index: int, found: list[Finding]) -> list[Finding]:
    name = case.inputs[index]
    if case.inputs == [case.first_input]:
        return found
    return [replace(one, message=f"For {name}: {one.message}", input=name) for one in found]
