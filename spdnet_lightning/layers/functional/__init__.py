"""Pure tensor functions on symmetric and SPD matrices of shape ``(..., n, n)``."""
