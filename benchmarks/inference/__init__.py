"""Simulation studies of the estimates that gmdi's default imputations give."""

from benchmarks.inference import grouped_rows, independent_rows

DESIGNS = {design.name: design for design in [*independent_rows.DESIGNS, *grouped_rows.DESIGNS]}
