"""The base of every refusal in billing."""


class BillingError(Exception):
    """Input that cannot be billed. The message says where, what, and what to do."""
