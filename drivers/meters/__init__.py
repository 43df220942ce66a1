"""Which record means what: a profile for every meter, and what single makers do otherwise."""
