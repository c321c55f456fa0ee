"""A tally of the samples that a loop has lately dropped, from which health names the cause.

A resend must leave a loop's state as it was, bit for bit. So the tally is kept beside the state,
is never stored, and starts afresh with the process. Only a dropped sample touches it.
"""

import math

from loopid.arrays import Struct
from loopid.kernels.compiled import inline, subroutine
from loopid.kernels.layout import COUNT, REAL, struct

# The recent counts fade over this many accepted samples with a y: enough to tell a habit from a
# mishap, and few enough that a mended source is soon cleared.
MEMORY = 64

# A *spell* is a run of duplicates with no accepted sample among them.
DROPS = struct(
    time=REAL,  # The time of the last duplicate.
    spells=REAL,  # Recent spells, before the last, that were no resends.
    shared=REAL,  # Recent duplicates, in those spells, with the very time of the latest sample.
    earlier=REAL,  # The others in those spells.
    crowded=REAL,  # Recent samples whose slot was taken.
    faded_at=COUNT,  # The clock's `measured` up to which the recent counts have been faded.
    spell_at=COUNT,  # The clock's `accepted` during the last spell.
    spell=COUNT,  # The duplicates in that spell.
    repeats=COUNT,  # How many in a row, at its end, had the time of the latest sample.
)


@inline
def fade(drops: Struct, measured: int) -> None:
    share = math.exp((drops.faded_at - measured) / MEMORY)
    drops.spells *= share
    drops.shared *= share
    drops.earlier *= share
    drops.crowded *= share
    drops.faded_at = measured


@subroutine
def note_duplicate(drops: Struct, clock: Struct, t: float) -> None:
    if drops.spell_at != clock.accepted:
        # A resend runs from earlier times up to the latest, and loses nothing.
        if drops.spell and not drops.spell > drops.repeats == 1:
            drops.spells += 1
            drops.shared += drops.repeats
            drops.earlier += drops.spell - drops.repeats
        fade(drops, clock.measured)
        drops.spell_at, drops.spell, drops.repeats = clock.accepted, 0, 0
    drops.time = t
    drops.spell += 1
    drops.repeats = drops.repeats + 1 if t == clock.latest else 0


@subroutine
def note_crowded(drops: Struct, clock: Struct) -> None:
    fade(drops, clock.measured)
    drops.crowded += 1
