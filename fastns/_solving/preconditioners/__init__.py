"""The paper's S: matrices near M that are easy to invert, one a file."""
