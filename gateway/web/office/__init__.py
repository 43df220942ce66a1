"""What the areas of billing share."""
