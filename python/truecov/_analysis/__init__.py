"""The true error by analysis and by Monte Carlo, and the verdicts on it."""
