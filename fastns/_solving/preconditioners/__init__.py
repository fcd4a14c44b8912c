"""The preconditioners, the paper's S: matrices near M that are easy to invert.

To add one, write the functions that interface.py describes, with cholesky.py for a
pattern, and give it a row in `ROUTES`. It needs no check of its own: a poor S costs
steps or a fall to the next row, never a wrong answer. Its `Quality` must be honest,
though, since regularity is judged from it.
"""
