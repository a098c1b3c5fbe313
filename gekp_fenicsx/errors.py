"""The package's exceptions and warning. Each is raised on every rank."""


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the remedy."""


class SolverError(RuntimeError):
    """A solver failed, or round-off left it without a result that can be trusted."""


class GekpWarning(UserWarning):
    """The input was accepted, but may not mean what its author intended."""
