"""One pipeline for every solve and inverse: scale, precondition, refine, verify."""
