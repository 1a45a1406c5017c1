"""Simulated stacks: how a scene `changes` from plane to plane, what is done `along` the stack, and the `samples`."""
