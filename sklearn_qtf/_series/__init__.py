"""From a caller's table to series and back, and the record of a fit."""
