"""One stage for each step of the recipe, each beside the type of what it gives.

Between stages, flux is in units of the cube's scale, and channel widths in units of their
median. `assemble` restores the cube's own units.
"""
