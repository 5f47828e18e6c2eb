"""`batch`."""

COMMANDS = ()
