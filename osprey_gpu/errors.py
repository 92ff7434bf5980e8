"""Errors that the user can cure. The command line prints them without a traceback."""

from os import PathLike


class OspreyError(Exception):
    """A problem with the input, the settings or the machine; the message names the cause and the cure."""


class InputError(OspreyError):
    """A file that cannot be used."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
