"""The refined estimate: a censored, rounded Student-t likelihood on the flattest blocks, less texture."""
