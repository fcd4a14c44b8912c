"""A whole run as one kernel, traced from its programs: for stacks of small matrices."""
