"""A small neural network, trained on simulated instruments, that predicts the noise of any image."""
