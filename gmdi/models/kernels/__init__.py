"""The hot loops, compiled by Numba. `twins` holds the plain NumPy that they are tested against."""
