"""Table -> posterior -> answers, on arrays of numbers in which NaN is a gap."""
