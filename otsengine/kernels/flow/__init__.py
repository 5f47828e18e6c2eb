"""Power flow at given set points, and after each of many outages."""
