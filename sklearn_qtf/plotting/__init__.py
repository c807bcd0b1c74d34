"""Pictures of fits and searches. Needs the ``plot`` extra."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._baseline import BaselineDisplay
    from ._selection import SelectionDisplay

__all__ = ["BaselineDisplay", "SelectionDisplay"]
_MODULES = {"BaselineDisplay": "._baseline", "SelectionDisplay": "._selection"}


def __getattr__(name: str) -> Any:
    """Load matplotlib late, since the HTML report uses `_geometry` without it."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if find_spec("matplotlib") is None:
        raise ImportError(
            "Plots need matplotlib. Install this package with its 'plot' extra."
        )
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
