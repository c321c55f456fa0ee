"""What the user knows of a loop."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from loopid.specs.base import Name, Number, Positive, Spec, Switch
from loopid.specs.blocks import BlockName


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        raise ValueError("must be [lowest, highest], in that order")
    return ends


_Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class About(Spec):
    """What you know of a loop and its data cannot tell. It changes no θ, so set it at any time.

    - `type`: a flow, a temperature or a composition settles, so it is not fitted as an integrator.
      A level that looks like one is believed to be one.
    - `gain_sign`: 1 if y rises with the first input, or −1. A model of the other sign is refused.
    - `u_range` and `y_range`: the ends of the first input's travel, and of the transmitter's range.
      They tell a signal that is at its limit, and are the spans for tuning.
    - `area` and `importance`: alerts are listed by area, and an importance over 1 raises the
      loop's priority, as one under 1 lowers it: 2 makes 50 into 67.
    - `normally_at_limit`: the output is meant to sit at a limit, as a relief controller's does.
    - `block` and `scan`: the controller's block and its period in seconds, for tuning.

    Example:

        >>> spec = LoopSpec(about=About(type="flow", gain_sign=1, u_range=(0, 100), area="Crude"))
    """

    type: Literal["flow", "pressure", "level", "temperature", "composition"] | None = None
    gain_sign: Literal[1, -1] | None = None
    u_range: _Range | None = None
    y_range: _Range | None = None
    area: Name | None = None
    importance: Annotated[float, Field(strict=True, ge=0, le=100)] = 1.0
    normally_at_limit: Switch = False
    block: BlockName | None = None
    scan: Positive | None = None
