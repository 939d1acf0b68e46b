"""What every row of a table obeys: reading rules, finding them, and completing rows under them."""
