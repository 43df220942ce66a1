"""The real gateway on a simulated town, to try without hardware."""
