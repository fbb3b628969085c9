"""A finished run as the user meets it: its layers, their look, and the words on it."""
