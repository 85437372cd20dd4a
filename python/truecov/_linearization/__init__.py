"""Linear models of nonlinear differential equations."""
