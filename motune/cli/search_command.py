"""The search command."""


def search() -> None:
    raise NotImplementedError
