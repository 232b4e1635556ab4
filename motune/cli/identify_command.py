"""The identify command."""


def identify() -> None:
    raise NotImplementedError
