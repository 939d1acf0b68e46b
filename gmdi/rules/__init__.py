"""What every row of a table obeys: reading rules, finding them, and completing rows under them.

| job | modules, in the order in which to read them |
| --- | --- |
| From a rule's text to a constraint | `forms`, `syntax`, `binding`, `expressions`, `constraints`, `rulebook` |
| What a table shows of its rules | `discovery`, `measures`, `learning`, `exactness`, `differences`, `donors` |
| What the rules say of a row's gaps | `domains`, `deduction`, `consistency` |
| Completing a row | `draws`, `means`, `figures`, `settling`, `projection` |

Throughout, `j` is a column's position in a row, and a cell is open while it may still have more than one value.
"""
