"""`HarmonicTracker`, in Python and inside ``@njit``."""
