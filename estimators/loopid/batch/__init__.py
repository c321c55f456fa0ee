"""Methods for a whole record at once. The names in `__all__` are public; the modules may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loopid.batch.options import Experiment, LeastSquares, OrderSearch, Subspace, TermSearch
from loopid.batch.record import Record
from loopid.reports.batch import (
    BatchFit,
    FunctionFit,
    OrderRow,
    Plan,
    StepTest,
    SubspaceFit,
    TermSelection,
)

if TYPE_CHECKING:
    from loopid.batch.conversion import to_continuous, to_discrete
    from loopid.batch.function import fit_function
    from loopid.batch.n4sid import subspace
    from loopid.batch.orders import order_table
    from loopid.batch.planning import plan_test
    from loopid.batch.regression import least_squares
    from loopid.batch.selection import select_terms
    from loopid.batch.steps import step_test

__all__ = [
    "BatchFit",
    "Experiment",
    "FunctionFit",
    "LeastSquares",
    "OrderRow",
    "OrderSearch",
    "Plan",
    "Record",
    "StepTest",
    "Subspace",
    "SubspaceFit",
    "TermSearch",
    "TermSelection",
    "fit_function",
    "least_squares",
    "order_table",
    "plan_test",
    "select_terms",
    "step_test",
    "subspace",
    "to_continuous",
    "to_discrete",
]

_MODULES = {
    "fit_function": "function",
    "least_squares": "regression",
    "order_table": "orders",
    "plan_test": "planning",
    "select_terms": "selection",
    "step_test": "steps",
    "subspace": "n4sid",
    "to_continuous": "conversion",
    "to_discrete": "conversion",
}


def __getattr__(name: str) -> Any:
    # The methods bring in SciPy, and a client needs only their options and reports.
    if name not in _MODULES:
        raise AttributeError(f"module 'loopid.batch' has no attribute {name!r}")
    return getattr(import_module(f"loopid.batch.{_MODULES[name]}"), name)
