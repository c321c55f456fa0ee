"""Which implementation serves each model spec."""

from loopid.models.arx import FixedArx
from loopid.models.bank.searched import SearchedArx
from loopid.models.kind import Kind
from loopid.models.neural.kind import NeuralNarx
from loopid.models.pem.kind import PemStructure, PredictionError
from loopid.models.states.filtered import KalmanFilter
from loopid.models.states.measured import StateRegression
from loopid.models.terms.kind import PlainRegression, SumOfTerms, WindowedArx
from loopid.specs.linear import Ar, Arx, Fir
from loopid.specs.loop import ModelSpec
from loopid.specs.nonlinear import Neural, Regression
from loopid.specs.states import MeasuredStates, StateSpace


def kind_of(model: ModelSpec, inputs: list[str], window: int, late: int, is_learnt: bool) -> Kind:
    """`window` is in samples, and `late` in slots: see `Shape.key`."""
    if isinstance(model, Arx) and model.is_searched:
        return SearchedArx(model, len(inputs))
    if isinstance(model, Arx | Ar | Fir):
        return (
            WindowedArx(model, inputs, window, late) if window or late else FixedArx(model, inputs)
        )
    if isinstance(model, PemStructure):
        return PredictionError(model, inputs, window)
    if isinstance(model, Neural):
        return NeuralNarx(model, inputs)
    if isinstance(model, MeasuredStates):
        return StateRegression(model, inputs, window, is_learnt)
    if isinstance(model, StateSpace):
        return KalmanFilter(model, inputs)
    if isinstance(model, Regression) and model.is_plain:
        return PlainRegression(model, inputs, window, late)
    return SumOfTerms(model, inputs, window, late)
