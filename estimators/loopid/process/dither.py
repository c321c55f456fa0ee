"""Data that are too clean for their own good.

With next to no noise, what a form lacks is all that is left, and the noise model takes it for a
smooth load. The fit then attends to nothing but the first instants of the response. A little white
noise, added to the output, keeps the whole response in view.
"""

import math
from dataclasses import replace

import numpy as np

from loopid.process.structure import Choice, choose, rough
from loopid.process.uncertainty import sure_lack
from loopid.specs.loop import ProcessKind

# The noise that the data are brought up to, as a share of the output's range.
FLOOR = 0.006
# A form that lacks less than this share of its response is taken to be exact.
NEGLIGIBLE = 1e-3


def dithered(choice: Choice, kind: ProcessKind | None, *, evolve: bool) -> Choice:
    """The same choice if there is noise enough, or if the forms lack nothing."""
    fit, data = choice.fit, choice.fit.problem.data
    if fit.variance > FLOOR**2 / 2 or not _lacks_something(choice):
        return choice
    noise = np.random.default_rng(0).normal(0, math.sqrt(FLOOR**2 - fit.variance), len(data.output))
    fits = rough(replace(data, output=data.output + noise), fit.problem.longest_delay)
    return choose(fits, kind, evolve=evolve)


def _lacks_something(choice: Choice) -> bool:
    longest = choice.fit.problem.data.longest
    for index, form in enumerate(choice.fit.forms):
        t = np.linspace(0, min(1.5 * form.settling(), longest) + 2, 60)
        if sure_lack(choice.fit, index, t) > NEGLIGIBLE:
            return True
    return False
