"""A fit that is kept under a name."""

from pydantic import Field

from loopid.errors import InputError
from loopid.reports.base import Report
from loopid.reports.process import ProcessReport
from loopid.reports.tuning import TuningReport
from loopid.specs.fits import Note
from loopid.specs.selection import FitName, Selection
from loopid.specs.tuning import Tuning


class UnknownFitError(InputError):
    """The loop has no saved fit of that name."""


class NoRoomForFitError(InputError):
    """The name is taken, or the loop has all the fits that it may keep."""


class SavedFit(Report):
    """The data, the model and the settings on which a retuning was based, as they were saved.

    - `selection`: the choice of data and kind. It is empty if the loop's own model was saved.
    - `process`: the model, with its grades and reasons.
    - `tuning` and `settings`: the options, with the loop's defaults filled in, and what they gave.
      Both are null if no options were given, and the defaults gave no settings.
    - `samples`, `start`, `end` and `sample_time`: the samples that are kept with it, which
      `simulation` shows. Those of a very long fit are means, at a longer sample time.
    """

    name: FitName
    note: Note = ""
    selection: Selection
    process: ProcessReport
    tuning: Tuning | None = None
    settings: TuningReport | None = None
    samples: int = Field(ge=1)
    start: float
    end: float
    sample_time: float
