"""German law as dated data and small rules, each with its source."""
