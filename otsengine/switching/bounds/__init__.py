"""Lower bounds on the cost of any switching plan."""
