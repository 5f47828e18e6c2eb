"""The search for lines to open, its N-1 screen, and its lower bounds."""
