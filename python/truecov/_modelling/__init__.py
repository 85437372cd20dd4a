"""Models and sources: from what users write to the arrays that the core takes."""
