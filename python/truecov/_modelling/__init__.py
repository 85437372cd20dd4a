"""Models, sources, gains and options: from what users write to the arrays that the core takes."""
