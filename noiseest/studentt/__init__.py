"""The Student-t distribution and its maximum-likelihood fit. Knows nothing of images."""
