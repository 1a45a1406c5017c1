"""Processed noise, by a small network that was trained on simulated cameras and scanners."""
