"""The groups of fields in a panel, and their layout."""
