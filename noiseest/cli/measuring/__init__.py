"""The commands that measure: `estimate`, `repeats` and `profile`."""
