"""The Prefect server: start one or find the user's, watch it, and stop it."""
