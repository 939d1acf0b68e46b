"""Runs the queued tasks: `pool` keeps work horses alive, a `horse` takes jobs, and `tasks` says what each one does."""
