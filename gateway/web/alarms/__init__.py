"""Open and past alarms."""
