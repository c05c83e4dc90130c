"""Species, streams and liquor analyses."""
