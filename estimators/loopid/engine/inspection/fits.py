"""Checks of a loop's saved fits."""

from collections.abc import Mapping

import numpy as np

from loopid.engine import saved_fits
from loopid.engine.inspection.findings import SECONDS, check_numbers, check_process
from loopid.engine.inspection.row import SIGNAL
from loopid.engine.inspection.rules import between, missing_or_within, require
from loopid.signals.stretch import Stretch
from loopid.specs.base import MAX_INPUTS
from loopid.times import MAX_TIME


def checked_fits(attachments: Mapping[str, bytes]) -> dict[str, bytes]:
    """Those of the attachments that hold fits. Raises StateError unless a loop could save them."""
    kept, fits = dict[str, bytes](), saved_fits.records(attachments)
    require(len({fit.name for fit in fits.values()}) == len(fits), "fit.name")
    for place, fit in fits.items():
        record, samples = attachments[place], attachments.get(saved_fits.PLACES[place], b"")
        require(len(record) <= saved_fits.MOST_RECORD_BYTES, "a fit's size")
        require(len(samples) <= saved_fits.MOST_SAMPLE_BYTES, "fit.samples")
        check_numbers("fit", fit)
        require(0 < len(fit.process.inputs) <= MAX_INPUTS, "fit.process.inputs")
        check_process("fit.process", list(fit.process.inputs), fit.process)
        require(between(fit.sample_time, *SECONDS), "fit.sample_time")
        whole = Stretch.joined(saved_fits.read_samples(fit, samples))
        require(between(whole.t, -2 * MAX_TIME, 2 * MAX_TIME), "a fit's time")
        require(np.diff(whole.t) >= 0, "a fit's time")
        for signal in (whole.u, whole.y, whole.sp, whole.auto):
            require(missing_or_within(signal, 2 * SIGNAL), "a fit's value")
        kept |= {place: record, saved_fits.PLACES[place]: samples}
    return kept
