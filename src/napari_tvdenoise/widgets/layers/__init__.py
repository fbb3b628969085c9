"""What layers are to one another: channels of one image, and results over their sources."""
