"""What the law asks for and the stored data does not show as met."""
