"""Temporal noise, from the differences between exposures of one scene."""
