"""The code of every reason that loopid gives. docs/reading-a-model.md explains each."""

from enum import StrEnum, auto


class Code(StrEnum):
    """A code's value is its name in lower case. Programs match on it, so it never changes."""

    # Of the process model. Health uses some of them too.
    TOO_FEW_SAMPLES = auto()  # too few usable samples so far
    NO_EXCITATION = auto()  # an input has not moved
    NO_PROCESS = auto()  # the kind of loop has no process model
    FEEDBACK_ONLY = auto()  # only the controller moves the input
    SIGN_AGAINST_CONTROLLER = auto()  # this controller could not hold a plant of that sign
    WRONG_SIGN = auto()  # the gain does not have the sign that the user gave
    UNRELATED_TAGS = auto()  # no response beyond chance
    WEAK_RESPONSE = auto()  # the response cannot be told from a drift
    NO_EFFECT = auto()  # one of several inputs does next to nothing
    COLLINEAR_INPUTS = auto()  # two inputs move together
    TOO_FEW_MOVES = auto()  # one move, in too much drift
    SINGLE_MOVE = auto()  # one clean move
    WIDE_INTERVAL = auto()  # the gain or the speed is loose
    NOT_SETTLED = auto()  # the response has not been seen to its end
    HALVES_DISAGREE = auto()  # the two halves of the data give different models
    AMBIGUOUS = auto()  # another dead time or sign fits as well
    DEAD_TIME_AT_LIMIT = auto()  # the search for the dead time reached its end
    UNMODELLED_DYNAMICS = auto()  # the errors still follow the input
    NONLINEAR = auto()  # the gain varies with the input
    ACTUATOR_LIMIT = auto()  # a clamp or a rate limit stands between the logged input and the plant
    INPUT_LOGGED_LATE = auto()  # the output answers before the input has moved
    UNSTABLE_PLANT = auto()  # the plant runs away without its controller
    NO_SAFE_SETTINGS = auto()  # no settings suit every plant that the data allow
    SAMPLING_TOO_SLOW = auto()  # the lag is under a sample
    SAMPLING_TOO_FAST = auto()  # the lag is over a thousand samples
    SAME_SAMPLE_RESPONSE = auto()  # the output answers within the input's own sample
    POOR_FIT = auto()  # a simulation follows little of the output
    PAST_FAULT = auto()  # the fitted samples show a fault that the loop no longer does
    SHUTDOWN = auto()  # a shutdown was left out
    INPUT_EXCURSION = auto()  # a far excursion of the input was left out
    SAMPLE_TIME_ASSUMED = auto()  # the file has no times, so times are counts of samples
    TIME_UNIT_ASSUMED = auto()  # the file's times state no unit

    # Of the signals, in both reports.
    FROZEN_SENSOR = auto()  # the measurement has stopped
    SENSOR_DROPOUTS = auto()  # the measurement drops to zero and comes back
    SLOW_SENSOR = auto()  # the measurement updates less often than it is sampled
    SATURATION = auto()  # the input or the measurement is at a limit
    COARSE_QUANTISATION = auto()  # the measurement spans few steps of its converter
    INTERPOLATED_DATA = auto()  # a historian has compressed the data
    OSCILLATION = auto()  # the loop cycles
    VALVE_STICTION = auto()  # the valve sticks, or has backlash

    # Of performance, which uses some of those above too.
    IN_CONTROL = auto()  # the loop holds its setpoint
    IN_MANUAL = auto()  # the controller is switched off
    UNDER_TEST = auto()  # it is, and the output is being stepped
    NO_CONTROLLER = auto()  # the kind of loop has no controller
    VALVE_SUSPECT = auto()  # the valve may stick
    TIGHT_TUNING = auto()  # the loop rings by itself
    SLOW_TUNING = auto()  # the loop is far slower than its plant
    OFFSET = auto()  # the error does not return to zero
    OUTSIDE_CYCLE = auto()  # a cycle comes from elsewhere
    NO_SETPOINT = auto()  # no setpoint is sent

    # Of health alone.
    RESIDUALS_NOT_WHITE = auto()  # the noise is not as the recursive model assumes
    RESIDUALS_FOLLOW_INPUT = auto()  # the recursive model misses part of the response
    LAGGING = auto()  # its θ is behind the plant
    ERRORS_GROWN = auto()  # its errors are larger than it predicts
    OUTPUT_MISSING = auto()  # it has had no y for longer than its memory
    LOOSE_GAIN = auto()  # its gain is loose, though it fits well
    GAIN_OFF = auto()  # lately the output has moved more, or less, than it says
    PLANT_CHANGING = auto()  # its errors have jumped, or it is being learnt again
    UNSTABLE = auto()  # it has a pole outside the unit circle
    NEGATIVE_POLE = auto()  # its slowest pole has no time constant
    IRREGULAR_SAMPLING = auto()  # many samples miss the time grid
    DUPLICATE_TIMES = auto()  # samples are being dropped, as their times are not new
    STRAY_TIME = auto()  # the source's clock leapt ahead and came back
    STALE = auto()  # the source is silent
    SET_ASIDE = auto()  # the server could not restore the loop

    # Of a gain matrix.
    UNTRUSTED_CELLS = auto()  # some effects on an output are rough, or untested
    DIFFERENT_CLOCKS = auto()  # the loops have different sample times
    NOT_SQUARE = auto()  # there are not as many inputs as outputs
    NEARLY_SINGULAR = auto()  # the determinant's sign is in doubt
    NO_PAIRING = auto()  # none is sure to be stable
    PAIRED = auto()  # why an output has its input
    STRONG_INTERACTION = auto()  # the same, with a relative gain far from 1
