"""The interpreter: it loads a group, runs a method's programs, and measures them."""
