"""One module for each format. Defining a `Format` in any of them makes it known."""
