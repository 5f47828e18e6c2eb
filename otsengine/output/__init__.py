"""What leaves the engine: reports, stored results and problems, and plans written back."""
