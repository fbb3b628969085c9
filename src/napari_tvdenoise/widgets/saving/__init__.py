"""What leaves the viewer: files, recipes, reports and code."""
