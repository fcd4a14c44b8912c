"""One method a file. Each function runs once, on symbols, and writes a program."""
