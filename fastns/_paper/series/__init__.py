"""Truncated power series: the search for a plan and the kernel that runs one."""
