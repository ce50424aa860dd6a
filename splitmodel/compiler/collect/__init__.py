"""The first pass: from expressions to weighted terms f(Lx + b) over one flat vector."""

from splitmodel.compiler.collect.collector import Collected, Collector

__all__ = ["Collected", "Collector"]
