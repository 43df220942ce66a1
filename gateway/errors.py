"""The base of every refusal in the gateway."""


class GatewayError(Exception):
    """Refused input or failed work. The message says where, what, and what to do."""
