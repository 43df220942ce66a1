"""Month values, what each contract used, and the monthly information."""
