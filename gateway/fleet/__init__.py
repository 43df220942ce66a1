"""Many gateways and one head-end. docs/fleet.md has the protocol."""
