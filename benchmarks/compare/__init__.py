"""Times fastns beside its peers in one run, checks every answer, and writes docs/."""
