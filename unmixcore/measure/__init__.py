"""The numbers that go into a paper, measured from a result: lines, moments and objects.

`stage` is the way in. `lines` finds each group's lines in its spectra and has `naming` name them,
`line_maps` measures them in the cube, and `moments` and `objects` describe each group on the sky.
"""
