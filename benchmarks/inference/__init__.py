"""Simulation studies of the estimates that gmdi's imputations give: the default ones, and those under a formula."""

from benchmarks.inference import formulas, grouped_rows, independent_rows

DESIGNS = {design.name: design for design in [*independent_rows.DESIGNS, *grouped_rows.DESIGNS, *formulas.DESIGNS]}
