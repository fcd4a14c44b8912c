"""Runs textbook Python once, on symbols, and keeps the straight-line code it leaves."""
