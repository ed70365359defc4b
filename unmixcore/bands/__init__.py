"""Several files of one object, joined into one cube that the recipe takes like any other.

`describe` plans the join from the headers, `join` carries it out, and `result` adds what belongs
to each file to the answer.
"""
