"""Equation-oriented models of the kraft pulp mill and its lime cycle."""
