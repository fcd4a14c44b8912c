"""Fits in moving windows: of any design, and of sinusoids."""
