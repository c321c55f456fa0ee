"""The estimate after each of many samples, as arrays."""

from dataclasses import dataclass

from loopid.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Filtered:
    """What `Loop.filter` returns: NumPy arrays with a row for each sample.

    - `prediction`: of the sample's y, made before that was seen. Where y is missing and the model
      needs no past y to replace it, this is what y should have been.
    - `innovation`: y less the prediction. `innovation_std` is the deviation that it should have.
    - `theta` and `std`: the parameters just after the sample, and their standard errors, with a
      column for each of `names`.
    - `dc_gain`: likewise, with a column for each input if there are several.
    - `accepted`: false for a duplicate, whose row repeats the last θ and has no prediction.

    NaN marks what does not exist yet. Where the data choose the orders, `names` are those after the
    last sample: a plainer model has zero for the terms that it lacks, and a richer one has NaN.

    Example:

        >>> rows = Loop({"model": {"kind": "regression"}}).filter(u=[0, 1, 2], y=[0, 0.9, 2.1])
        >>> rows.names, rows.theta[1:].round(2).tolist(), float(rows.prediction[2].round(2))
        (['u', 'offset'], [[0.9, 0.0], [1.05, -0.05]], 1.8)
    """

    names: list[str]
    prediction: Floats
    innovation: Floats
    innovation_std: Floats
    theta: Floats
    std: Floats
    dc_gain: Floats
    accepted: Mask
