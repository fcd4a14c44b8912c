"""Textbook solves and inverses, traced into a kernel for each small order."""
