"""Parses a command line, and names what is wrong with a bad one."""

import argparse
import re
from typing import Any, NoReturn

from gpucoag.cli.commands import COMMANDS
from gpucoag.cli.help_pages import HELP_PAGES, OVERVIEW, HelpPage
from gpucoag.cli.short_help import short_help
from gpucoag.errors import InputError, shorten, suggestion, unknown_name
from gpucoag.version import __version__


class _Once(argparse.Action):
    """Refuses a flag's second value, which would silently replace the first."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        seen = vars(namespace).setdefault("seen", {})
        first = seen.setdefault(self.dest, values)
        if first != values:
            raise InputError(
                f"{option_string} is given twice, as {shorten(first)} and {shorten(values)}. Give it once."
            )
        setattr(namespace, self.dest, values)


class _HelpAll(argparse.Action):
    """Prints argparse's own help, which lists every flag."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()


class _Parser(argparse.ArgumentParser):
    def __init__(self, page: HelpPage | None = None, **options: Any) -> None:
        """`page` is a command's short help. The parser that chooses the command has none."""
        # An abbreviation that works today could turn ambiguous when a flag is added.
        super().__init__(allow_abbrev=False, add_help=False, **options)
        # Values such as -1e5 and -x*y should reach the checks that can say what is wrong with them.
        self._negative_number_matcher = re.compile(r"^-[^-A-Z]")
        self.register("action", None, _Once)
        self._page = page
        self.add_argument("-h", "--help", action="help", help="show examples and the main flags")
        self.add_argument("--help-all", action=_HelpAll, nargs=0, default=argparse.SUPPRESS, help="show this list")

    def format_help(self) -> str:
        if self._page is None:
            return OVERVIEW
        return short_help(self.prog, self._page, self._option_string_actions)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    @property
    def flags(self) -> list[str]:
        return list(self._option_string_actions)


def parse_arguments(words: list[str]) -> argparse.Namespace:
    if not words:
        words = ["--help"]
    if not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown_name("command", words[0], COMMANDS)

    parser = _Parser(prog="gpucoag", description="Parameter sensitivities of Smoluchowski's coagulation equation.")
    parser.add_argument("--version", action="version", version=f"gpucoag {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    command_parsers = {}
    for name, command in COMMANDS.items():
        page = HELP_PAGES[name]
        command_parsers[name] = subparsers.add_parser(
            name, page=page, usage=f"%(prog)s {page.arguments}", help=command.summary, description=command.summary
        )
        command.add_flags(command_parsers[name])

    arguments, unknown = parser.parse_known_args(words)
    lacks_problem = hasattr(arguments, "problem") and arguments.problem is None
    if lacks_problem and len(unknown) == 1 and unknown[0].lower().endswith(".toml"):
        arguments.problem = unknown.pop()  # argparse would take it only next to the study's name
    if unknown:
        raise _unknown_argument(unknown[0], arguments.command, command_parsers[arguments.command].flags)
    return arguments


def _unknown_argument(word: str, command: str, flags: list[str]) -> InputError:
    hint = ""
    if word.startswith("-"):
        hint = suggestion(word.partition("=")[0], flags)
    return InputError(f"Unknown argument {word!r}.{hint} See `gpucoag {command} --help-all`.")
