"""Rows that belong to groups, or follow in time: offsets that they share, added to the adaptive mixture."""
