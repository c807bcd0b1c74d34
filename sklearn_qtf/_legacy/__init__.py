"""All that serves the pickles of earlier releases. Nothing else may know of them."""

from .pickles import upgrade_detector, upgrade_stream, upgrade_transformer

__all__ = ["upgrade_detector", "upgrade_stream", "upgrade_transformer"]
