"""The PID blocks of control systems that `Tuning.block` can name.

Add a block only from its maker's manual, and cite that in docs/tuning.md. A wrong unit here is a
wrong setting on a real valve.
"""

from dataclasses import dataclass
from typing import Literal

BlockName = Literal[
    "rockwell-pid-independent",
    "rockwell-pid-dependent",
    "rockwell-pide-independent",
    "rockwell-pide-dependent",
    "siemens-pid-compact",
    "yokogawa-fieldbus-pid",
]


@dataclass(frozen=True)
class Block:
    """How one block takes its settings, in its maker's words."""

    title: str
    form: Literal["ideal", "parallel"]
    time_unit: Literal["seconds", "minutes"]
    names: tuple[str, str, str]  # Of the proportional, the integral and the derivative term.
    units: tuple[str, str, str]
    y_span: str | None  # Where to read the measurement's span; None if the error is not scaled.
    reverse: str  # The setting with which the output falls when the measurement rises.
    direct: str
    conditions: tuple[str, ...]  # What must be set for the terms to hold.
    derivative_conditions: tuple[str, ...] = ()  # The same, only where there is a derivative term.
    period: str = "The block's execution period"  # Where to read how often it works out its output.
    ranges: tuple[tuple[float, float], ...] = ()  # What it takes for each term, in their order.


def _rockwell_pid(
    equation: str,
    form: Literal["ideal", "parallel"],
    time_unit: Literal["seconds", "minutes"],
    units: tuple[str, str, str],
) -> Block:
    return Block(
        title=f"Rockwell Logix 5000 PID, {equation} gains",
        form=form,
        time_unit=time_unit,
        names=(".KP", ".KI", ".KD"),
        units=units,
        y_span=".MAXS − .MINS",
        reverse="Control action (.CA) is E = SP − PV",
        direct="Control action (.CA) is E = PV − SP",
        conditions=(
            f"PID equation (.PE) is {equation}.",
            "Loop update time (.UPD) is the interval at which the instruction really runs.",
        ),
        derivative_conditions=("Derivative of (.DOE) is PV.",),
    )


def _rockwell_pide(
    equation: str, form: Literal["ideal", "parallel"], units: tuple[str, str, str]
) -> Block:
    return Block(
        title=f"Rockwell Logix 5000 PIDE, {equation} gains",
        form=form,
        time_unit="minutes",
        names=("PGain", "IGain", "DGain"),
        units=units,
        y_span="PVEUMax − PVEUMin",
        reverse="Control action is E = SP − PV (ControlAction cleared)",
        direct="Control action is E = PV − SP (ControlAction set)",
        conditions=(f"DependIndepend selects the {equation} gains form.",),
        derivative_conditions=("PVEDerivative takes the derivative from PV, as by default.",),
    )


BLOCKS: dict[BlockName, Block] = {
    "rockwell-pid-independent": _rockwell_pid(
        "independent", "parallel", "seconds", ("%/%", "1/s", "s")
    ),
    "rockwell-pid-dependent": _rockwell_pid(
        "dependent", "ideal", "minutes", ("%/%", "min/repeat", "min")
    ),
    "rockwell-pide-independent": _rockwell_pide("independent", "parallel", ("%/%", "1/min", "min")),
    "rockwell-pide-dependent": _rockwell_pide("dependent", "ideal", ("%/%", "min/repeat", "min")),
    "siemens-pid-compact": Block(
        title="Siemens S7-1200 and S7-1500 PID_Compact V2",
        form="ideal",
        time_unit="seconds",
        names=("Gain", "Ti", "Td"),
        units=("% per unit of y", "s", "s"),
        y_span=None,
        reverse="Invert control logic is off (Config.InvertControl = FALSE)",
        direct="Invert control logic is on (Config.InvertControl = TRUE)",
        conditions=(
            "The terms are those in Retain.CtrlParams.",
            "The recorded y is in the unit of the block's own process value.",
        ),
        derivative_conditions=("TdFiltRatio is 0.1, not the default of 0.2.", "DWeighting is 0."),
        period="Retain.CtrlParams.Cycle, which the autotuner rewrites,",
    ),
    "yokogawa-fieldbus-pid": Block(
        title="Yokogawa FOUNDATION Fieldbus PID block",
        form="ideal",
        time_unit="seconds",
        names=("GAIN", "RESET", "RATE"),
        units=("%/%", "s", "s"),
        y_span="PV_SCALE",
        reverse="Direct Acting in CONTROL_OPTS is False",
        direct="Direct Acting in CONTROL_OPTS is True",
        conditions=(
            "In Auto the block is I-PD, so it follows a setpoint step more slowly than shown.",
        ),
        ranges=((0.05, 20), (0.1, 10_000)),
    ),
}
