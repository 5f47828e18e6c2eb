"""Notes are plain text. Those that cannot change an answer are marked, so they can be folded."""


class Routine(str):
    """Says how something is represented, as opposed to what is assumed, changed or left out."""
