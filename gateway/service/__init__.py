"""The long-running process: its parts, and keeping them alive."""
