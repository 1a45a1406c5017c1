"""Kendall's rank test, and the search for constant regions over shrinking blocks."""
