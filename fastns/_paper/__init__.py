"""The iterations of the paper, exactly as written, and what runs them."""
