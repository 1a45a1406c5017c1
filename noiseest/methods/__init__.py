"""The methods. Each makes a noise field, and `choice` picks among those for a single image."""
