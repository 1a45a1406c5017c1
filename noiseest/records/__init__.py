"""Records as JSON, CSV and text, and resuming from those that are stored."""
