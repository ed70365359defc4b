"""Many cubes: finding them, knowing which still need work, and the catalogue.

Planning a round imports nothing heavy, so a round with nothing to do is over at once.
"""
