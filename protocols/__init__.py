"""What agents compute and say. Nothing here touches a socket, a clock or a file."""
