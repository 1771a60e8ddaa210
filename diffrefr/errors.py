"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause, on one line."""


def require(value: object, kind: type, what: str) -> None:
    """Refuse an argument of the wrong kind, before it fails far from its cause."""
    if not isinstance(value, kind):
        raise InputError(f"{what} is needed here, not a {type(value).__name__}")


def missing_extra(need: str, extra: str) -> InputError:
    return InputError(f'{need}; install it with: pip install "diffrefr[{extra}]"')
