"""Imports of optional packages, with the install command in the error."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with splitmodel's '{extra}' extra. "
            f'In the splitmodel folder, run: pip install ".[{extra}]"'
        ) from error
