"""The preconditioners, the paper's S: matrices near M that are easy to invert."""
