"""`vectorize`: the decorator, and the ways from a caller to a fused kernel."""
