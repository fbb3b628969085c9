"""What several formats' readers share."""
