"""From a cell as people fill it to a value."""

from gateway.imports.cells.types import CLEAR

__all__ = ["CLEAR"]
