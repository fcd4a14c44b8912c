"""The iterations of the paper, exactly as written, one method a file."""
