"""The customer portal, and the codes that open it."""
