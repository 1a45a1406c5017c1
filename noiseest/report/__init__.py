"""Pictures and pages. The only package that imports matplotlib, and it needs no display."""
