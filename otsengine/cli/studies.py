"""`condition`, `compare` and `sweep`."""

COMMANDS = ()
