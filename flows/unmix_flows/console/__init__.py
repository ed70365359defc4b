"""What the terminal shows, and how the process leaves it."""
