"""Scenario files, and matrix and data files. Nothing in one is ever executed."""
