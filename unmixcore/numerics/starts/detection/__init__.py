"""Find emission at every scale, and measure it."""
