"""The loopid server. The names in `__all__` are public; the modules behind them may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loopid_service.settings import Settings

if TYPE_CHECKING:
    from loopid_service.api.app import create_app
    from loopid_service.server import serve

__all__ = ["Settings", "create_app", "serve"]


def __getattr__(name: str) -> Any:
    # The command reads Settings for its help, and must not pay for numba and FastAPI there.
    modules = {"create_app": "api.app", "serve": "server"}
    if name not in modules:
        raise AttributeError(f"module 'loopid_service' has no attribute {name!r}")
    return getattr(import_module(f"loopid_service.{modules[name]}"), name)
