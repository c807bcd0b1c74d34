"""The sheet that every format becomes: columns, and the values in their cells."""
