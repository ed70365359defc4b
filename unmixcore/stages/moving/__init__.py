"""The stages of the method `moving`, and the choice between it and `auto`."""
