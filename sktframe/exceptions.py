"""Warnings."""


class RestorationWarning(UserWarning):
    """A doubt about a result. It says what was seen, and what to pass.

    Examples
    --------
    To make a batch stop at the first doubtful image:

    >>> import warnings
    >>> from sktframe import RestorationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", RestorationWarning)
    """
