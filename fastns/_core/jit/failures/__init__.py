"""What compiled code does when a call fails: the exception, and the memory."""
