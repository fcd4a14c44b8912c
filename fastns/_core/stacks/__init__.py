"""Runs any kernel over a stack: on threads, in groups of lanes, with a status each."""
