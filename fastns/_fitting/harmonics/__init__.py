"""`harmonics`: the phasors of fixed frequencies in each window of a record."""
