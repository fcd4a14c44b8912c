"""The polar factor, square roots and the pseudo-inverse."""
