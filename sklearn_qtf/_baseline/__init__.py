"""One problem solved many times: selection, faults, windows and recentring."""
