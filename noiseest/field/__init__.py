"""The noise field, which every method returns, and its parts: the level, the curve, the spectrum and the tail."""
