"""A module for each output format. `header` and `render` give text, and `parse` reads stored records back."""
