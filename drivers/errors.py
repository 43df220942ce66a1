"""What can go wrong between a meter and a reading."""


class DriverError(Exception):
    """A failure with a message fit to show. It never holds a key."""
