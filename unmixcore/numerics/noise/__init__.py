"""The noise model, and the count of what stands above it."""
