"""Choosing the order and lag of a delay embedding from the signals alone."""
