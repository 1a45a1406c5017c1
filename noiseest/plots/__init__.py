"""Pictures of a result. The only package that imports matplotlib, and it needs no display."""
