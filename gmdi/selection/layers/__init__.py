"""Which random effects, serial processes and cycles a table needs."""
