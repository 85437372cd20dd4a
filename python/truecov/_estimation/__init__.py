"""The estimators themselves, on data."""
