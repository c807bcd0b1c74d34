"""One problem solved many times: selection, windows and reweighting."""
