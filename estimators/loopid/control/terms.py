"""The terms in which control systems take a PID controller's settings."""

import math

from loopid.control.pid import Pid
from loopid.reports.tuning import BlockSetup, Term
from loopid.specs.blocks import BLOCKS
from loopid.specs.tuning import Tuning


def resolved(tuning: Tuning) -> Tuning:
    """With the form and the scaling of its block, if it names one. The rest here needs that."""
    if tuning.block is None:
        return tuning
    block = BLOCKS[tuning.block]
    # A gain in per cent of output per unit of y is that of a measurement with a span of 100.
    y_span = tuning.y_span if block.y_span else 100.0
    decided = {"form": block.form, "time_unit": block.time_unit, "y_span": y_span}
    return tuning.model_copy(update=decided)


def terms(pid: Pid, tuning: Tuning) -> list[Term]:
    """What to enter. A block's derivative term is given even if it is 0, to replace an old one."""
    spans, seconds = _scales(tuning)
    is_series = tuning.form == "series" and pid.has_series_form
    kc, ti, td = pid.series() if is_series else (pid.kc, pid.ti, pid.td)
    kc, ti, td = abs(kc) * spans, ti / seconds, td / seconds
    gain, time = "%/%" if tuning.u_span else "u/y", "min" if seconds > 1 else "s"
    if tuning.form == "parallel":
        found = [("Kp", kc, gain), ("Ki", kc / ti, f"{gain} per {time}")]
        found.append(("Kd", kc * td, f"{gain} × {time}"))
    else:
        found = [("Kc", kc, gain), ("Ti", ti, time), ("Td", td, time)]
    if tuning.integral_as == "repeats":
        found[1] = ("1/Ti", 1 / ti, f"repeats/{time}")
    if tuning.gain_as == "band":
        found[0] = ("PB", 100 / kc, "%")
    if tuning.block:
        block = BLOCKS[tuning.block]
        found = list(zip(block.names, [value for _, value, _ in found], block.units, strict=True))
    return [
        Term(name=name, value=value, unit=unit)
        for name, value, unit in found
        if 0 < value < math.inf or (tuning.block and value == 0)
    ]


def typed(tuning: Tuning, sign: float) -> Pid | None:
    """The present settings as the user gave them, taken to have the right action."""
    if tuning.present_p is None:
        return None
    spans, seconds = _scales(tuning)
    kc = 100 / tuning.present_p if tuning.gain_as == "band" else tuning.present_p
    ti, td = tuning.present_i or math.inf, tuning.present_d or 0.0
    if tuning.form == "parallel":
        ti, td = kc / ti or math.inf, td / kc
    elif tuning.integral_as == "repeats":
        ti = 1 / ti or math.inf
    build = Pid.from_series if tuning.form == "series" else Pid
    return build(math.copysign(kc / spans, sign), ti * seconds, td * seconds)


def setup(pid: Pid, tuning: Tuning, step: float) -> BlockSetup | None:
    """What the named block needs for these settings, besides their terms."""
    if tuning.block is None:
        return None
    block = BLOCKS[tuning.block]
    conditions = [*block.conditions, *(block.derivative_conditions if pid.td else ())]
    basis = "the scan that was given" if step == tuning.scan else "the sample time of the data"
    conditions.append(
        f"{block.period} is at most {step:.3g} s, {basis}. "
        "With a longer one the margins are smaller than shown, and the loop may ring."
    )
    if block.y_span:
        conditions.append(
            f"The span ({block.y_span}) is {tuning.y_span:g} units of the recorded y."
        )
    conditions.append(
        f"The recorded u rises by {tuning.u_span:g} over 0 to 100 % of the block's output, and is "
        "not inverted after the block."
    )
    action = block.reverse if pid.kc > 0 else block.direct
    return BlockSetup(title=block.title, action=action, conditions=conditions)


def out_of_range(found: list[Term], tuning: Tuning) -> list[str]:
    """A warning for each term that the named block would refuse, or clip."""
    ranges = BLOCKS[tuning.block].ranges if tuning.block else ()
    return [
        f"Do not enter these: the block takes a {term.name} from {low:g} to {high:g} {term.unit}, "
        f"and not {term.value:.3g}. Check the spans, or change the speed or the rule until it fits."
        for term, (low, high) in zip(found, ranges, strict=False)
        if not low <= term.value <= high
    ]


def _scales(tuning: Tuning) -> tuple[float, float]:
    """What turns a gain into per cent of span per per cent, and the seconds in a unit of time."""
    spans = (tuning.y_span or 1.0) / (tuning.u_span or 1.0)
    return spans, 60.0 if tuning.time_unit == "minutes" else 1.0
