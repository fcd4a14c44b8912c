"""What an operation declares, and what follows from the shapes of a call."""
