"""Everything that chooses: from a table and options to the `ModelSpec` that is fitted."""
