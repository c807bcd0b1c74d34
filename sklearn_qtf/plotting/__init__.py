"""Pictures of fits and searches. Needs the ``plot`` extra."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError(
        "Plots need matplotlib. Install this package with its 'plot' extra."
    )

from ._baseline import BaselineDisplay
from ._selection import SelectionDisplay

__all__ = ["BaselineDisplay", "SelectionDisplay"]
