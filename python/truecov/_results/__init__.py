"""What the analysis and the Monte Carlo return, and how it prints."""
