"""Models from differential equations."""
