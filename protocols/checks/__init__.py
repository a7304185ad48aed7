"""How the agents measure their distance from the optimum, whatever method they run."""
