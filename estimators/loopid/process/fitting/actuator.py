"""What may stand between the logged input and the plant, and when it is believed."""

from typing import ClassVar

import numpy as np

from loopid.process.fitting.fit import Fit

# An actuator matters if allowing for it moves the step response by this share.
SHOWS = 0.1


class Actuator:
    """Each kind gives the deviance that it must gain, which its search does not find by chance.

    A trifle gains as much in a long record, so it must also show, or explain a share of the errors.
    """

    min_deviance: ClassVar[float] = 30.0
    min_share: ClassVar[float] = 0.15

    @classmethod
    def explains_more(cls, through: Fit, direct: Fit) -> bool:
        """Whether a fit through it is to be preferred to the direct one."""
        deviance = len(direct.errors) * np.log(direct.mean_square / through.mean_square)
        is_large = through.variance < (1 - cls.min_share) * direct.variance
        return bool(deviance > cls.min_deviance and (is_large or effect(through, direct) > SHOWS))


def effect(through: Fit, direct: Fit) -> float:
    """How far allowing for an actuator moves the step response after its first row, as a share."""
    one, other, pace = through.forms[0], direct.forms[0], direct.data.pace
    t = np.linspace(2 * pace, min(one.settling(), direct.data.longest) + 4 * pace, 100)
    return float(np.abs(one.step(t) - other.step(t)).max() / np.abs(one.step(t)).max())
