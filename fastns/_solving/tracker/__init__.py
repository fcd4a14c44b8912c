"""`Tracker`: Richardson steps on an inverse that is kept from matrix to matrix."""
