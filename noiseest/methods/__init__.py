"""The methods. Each turns a survey into a noise field, and imports none of the others."""
