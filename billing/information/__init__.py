"""The monthly information of FFVAV § 4 (4)."""
