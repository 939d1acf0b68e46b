"""Which terms a table's mean structure needs: products and curves, and what its groups and time call for."""
