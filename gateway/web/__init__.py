"""The dashboard, the customer portal and the API. `frame` is what they share; every other package is one area."""
