"""The hot loops, compiled by Numba. They are tested against `adaptive.gibbs` and `paper.reference`."""
