"""The versions of the program and of its records."""

# Raise it whenever results change: --resume tells stored results apart by it.
__version__ = "0.4.0"
# The version of the records' format.
SCHEMA = 1
