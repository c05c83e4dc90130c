"""Everything numerical. Nothing here knows a unit."""
