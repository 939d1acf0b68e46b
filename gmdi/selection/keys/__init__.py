"""A table's groups and time, as they are declared or found."""
