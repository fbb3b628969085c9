"""What is known of napari's layers: their pixels, geometry, files and channels."""
