"""Scenario files, matrix and data files, and saved results. Nothing in one is ever executed."""
