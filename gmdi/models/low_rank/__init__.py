"""The model of a wide table: a few scores that a row's coordinates share, and noise that only small blocks share.

This is factor analysis. The word "factor" is kept for a column of unordered levels, as everywhere else.
"""
