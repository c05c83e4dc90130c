"""Connecting units, and ready-made flowsheets."""
