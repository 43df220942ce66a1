"""Tables from outside. Only `run` and `kinds` touch the database."""
