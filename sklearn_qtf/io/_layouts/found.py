"""What each layout makes of a sheet."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._columns import Column


@dataclass(eq=False)
class Found:
    frame: pd.DataFrame
    signals: list[Column]
    labels: list[Column]  # the other columns that the frame uses
    facts: dict[str, Any] = field(default_factory=dict)  # for `attrs`
