"""The stages of the method `auto`."""
