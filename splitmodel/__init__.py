"""Convex models written as in CVXPY, solved by graph-based forward-backward splitting."""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from splitmodel._registration import register as _register

__version__ = "0.1.0"

if TYPE_CHECKING:
    from splitmodel._api import *  # noqa: F403
else:
    # The library, numpy and scipy load when a name is first used, so that importing is free.
    def __getattr__(name: str) -> object:
        if (loading := _sys.modules.get(f"{__name__}.{name}")) is not None:
            return loading
        if name == "__all__" or not name.startswith("_"):
            api = _import_module("splitmodel._api")
            globals().update({key: getattr(api, key) for key in ("__all__", *api.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'splitmodel' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")


_register()
