"""Setting up in the browser: the guide, ports, broker, mail, supplier, network, billing and the clock."""
