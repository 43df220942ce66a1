"""Work that runs by itself: the turn of the month, the document archive and the workers."""
