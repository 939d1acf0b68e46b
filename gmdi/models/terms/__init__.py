"""The mean structure: a regression of some coordinates on the row's other values, which all components share."""
