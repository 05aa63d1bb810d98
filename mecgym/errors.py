"""The errors that bad input raises. Each message is one line that names the cause."""


class InputError(ValueError):
    """A value, name or file that mecgym cannot use."""


class UnknownFieldError(InputError, TypeError):
    """A keyword that is not a field."""


class RefusedError(InputError):
    """A valid problem that is too large for, or unsuited to, the method asked for."""
