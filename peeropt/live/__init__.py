"""`Network` and `Node`: agents that stay alive, and solve again after each change."""
