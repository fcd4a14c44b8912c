"""Shares the cores with the rest of the program: clocks, pauses and Ctrl-C."""
