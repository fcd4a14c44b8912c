"""Reads and checks what a caller passes: arrays and keywords."""
