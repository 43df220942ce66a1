"""The running program: collecting, storing, publishing, billing runs and the dashboard."""
