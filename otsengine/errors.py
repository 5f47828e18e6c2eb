"""The errors that otsengine raises on purpose."""


class OtsError(Exception):
    """Base of all our errors. The message is one line that names the cause."""


class CaseError(OtsError):
    """A file or array cannot be read, is inconsistent, or holds what we do not model."""


class UsageError(OtsError):
    """An argument is unknown, out of range, or does not fit the problem."""
