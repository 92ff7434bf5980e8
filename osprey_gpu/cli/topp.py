"""Command lines in the style of OpenMS's tools: `-section:name value`, with INI files."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from osprey_gpu.errors import InputError
from osprey_gpu.openms.parameters import Parameter, parameters_of, read_ini, write_ini

log = logging.getLogger(__name__)
Settings = TypeVar("Settings")

_COMMON = (
    Parameter("threads", 1, "threads to use", low=1),
    Parameter("log", None, "also write the log to this file", kind=Path, advanced=True),
    Parameter("debug", 0, "log more if above 0", advanced=True),
)
# Accepted so that existing command lines and INI files run.
_WITHOUT_EFFECT = tuple(Parameter(name, False, "no effect", advanced=True) for name in ("no_progress", "force", "test"))


class ToppCommand:
    def __init__(
        self,
        command: str,
        tool: str,
        description: str,
        parameters: Sequence[Parameter],
        required: Sequence[str],
        usage: str,
    ) -> None:
        self._command, self._tool, self._description, self._required = command, tool, description, required
        self._usage = usage
        self._parameters = {parameter.name: parameter for parameter in (*parameters, *_COMMON, *_WITHOUT_EFFECT)}

    def parse(self, argv: list[str]) -> dict[str, Any] | None:
        """Values by OpenMS's names: the command line, else the INI file, else the default. None after -write_ini."""
        parser = self._parser(advanced="--helphelp" in argv)
        given = vars(parser.parse_args(argv))
        if "write_ini" in given:
            write_ini(given["write_ini"], self._tool, list(self._parameters.values()))
            return None
        values = {name: parameter.default for name, parameter in self._parameters.items()}
        values |= self._from_ini(given.pop("ini")) if "ini" in given else {}
        values |= {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
        if missing := [f"-{name}" for name in self._required if not values[name]]:
            parser.error(f"the following arguments are required: {', '.join(missing)}")
        for name, parameter in self._parameters.items():
            parameter.check(values[name])
        _set_up_log(values["log"], values["debug"])
        return values

    def _parser(self, advanced: bool) -> argparse.ArgumentParser:
        parser = argparse.ArgumentParser(
            f"osprey-gpu {self._command}",
            usage=f"%(prog)s {self._usage} [options]",
            description=self._description,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        parser.add_argument("--helphelp", action="help", help="also show the advanced options")
        for name, parameter in self._parameters.items():
            shown = parameter.help if advanced or not parameter.advanced else argparse.SUPPRESS
            parser.add_argument(f"-{name}", dest=name, **_argument(parameter, shown))
        parser.add_argument("-ini", type=Path, metavar="FILE", help=f"read settings from a {self._tool} INI file")
        parser.add_argument("-write_ini", type=Path, metavar="FILE", help="write the default settings and stop")
        return parser

    def _from_ini(self, path: Path) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, text in read_ini(path, self._tool):
            parameter = self._parameters.get(name)
            if parameter is None:
                log.warning("%s: %s is not a setting of osprey-gpu %s and is ignored", path, name, self._command)
            elif text:
                items = [text] if isinstance(text, str) else text
                try:
                    converted = tuple(_convert(item, parameter.value_type) for item in items)
                except (ValueError, KeyError):
                    raise InputError(path, f"{name} cannot be {text!r}") from None
                values[name] = converted if isinstance(parameter.default, tuple) else converted[0]
        return values


def settings_from(values: dict[str, Any], settings: type[Settings]) -> Settings:
    return settings(**{field: values[parameter.name] for field, parameter in parameters_of(settings).items()})


def _convert(text: str, kind: type) -> Any:
    return {"true": True, "false": False}[text] if kind is bool else kind(text)


def _argument(parameter: Parameter, shown: str) -> dict[str, Any]:
    kind, default = parameter.value_type, parameter.default
    if kind is bool:
        return {"action": "store_true", "help": shown}
    if shown != argparse.SUPPRESS and default not in (None, (), ""):
        shown += f" (default: {' '.join(map(str, default)) if isinstance(default, tuple) else default})"
    metavar = "|".join(parameter.choices) or {Path: "FILE", int: "N", float: "X"}.get(kind, "TEXT")
    return {"type": kind, "nargs": "+" if isinstance(default, tuple) else None, "metavar": metavar, "help": shown}


def _set_up_log(path: Path | None, debug: int) -> None:
    logger = logging.getLogger("osprey_gpu")
    if debug > 0:
        logger.setLevel(logging.DEBUG)
    if path is not None:
        try:
            logger.addHandler(logging.FileHandler(path, encoding="utf-8"))
        except OSError as error:
            raise InputError(path, f"cannot be written: {error.strerror}") from error
