"""Historian and laboratory files."""
