"""Drawing that needs no result: the canvas of all pictures, the noise map, and the display in a notebook."""
