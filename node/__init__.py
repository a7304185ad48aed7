"""One agent as an operating-system process."""
