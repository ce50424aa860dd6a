"""Offers `method="splitmodel"` to CVXPY whenever that is imported, without importing it."""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MODULE = "cvxpy.problems.problem"


def register() -> None:
    if (module := sys.modules.get(_MODULE)) is not None and hasattr(module, "Problem"):
        _offer(module)
    else:
        sys.meta_path.insert(0, _Watcher())


def _offer(module: ModuleType) -> None:
    module.Problem.register_solve("splitmodel", _solve)


def _solve(problem: Any, *args: Any, **options: Any) -> float | None:
    from splitmodel.interop.bridge import solve_method

    return solve_method(problem, *args, **options)


class _Watcher:
    """Lets the usual finder and loader import that one module, then registers the method."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _MODULE:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None and spec.loader is not None:
                spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _offer(module)
