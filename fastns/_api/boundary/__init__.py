"""How an operation is declared, and the one way from a caller to its kernel."""
