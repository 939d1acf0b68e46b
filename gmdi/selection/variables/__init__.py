"""How each column is modelled: its outliers, its atoms, its scale, and the columns that it is tied to."""
