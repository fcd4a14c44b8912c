"""Turns a recording into a traced kernel, and runs that on a stack."""
