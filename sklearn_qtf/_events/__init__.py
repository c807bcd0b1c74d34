"""Events in a flat series: their levels, where they part, and their measures."""
