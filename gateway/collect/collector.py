"""Runs the buses and receivers."""


class Collector:
    pass
