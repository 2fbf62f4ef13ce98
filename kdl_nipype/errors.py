"""The errors and warnings that users are meant to read."""


class InputError(ValueError):
    """Bad input or usage. The message is one line: the file, the cause and the remedy."""


class KdlWarning(UserWarning):
    """The work went on, but the user should know what was assumed or left out."""


class ConvergenceWarning(KdlWarning):
    """A solver reached its iteration limit before its tolerance."""
