"""Settings, the fit of a set of series, and the record that it leaves."""
