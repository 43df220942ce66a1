"""From buses and receivers into the store."""
