"""Lays out a command's `--help`, to fit one screen."""

import argparse
import textwrap
from collections.abc import Mapping

from gpucoag.cli.help_pages import Example, HelpPage

_WIDTH = 79
_MEANING_COLUMN = 26  # where the meanings of the flags begin


def short_help(program: str, page: HelpPage, actions: Mapping[str, argparse.Action]) -> str:
    """`program` is the command as it is typed, and `actions` has all its flags by each of their spellings."""
    paragraphs = [
        f"usage: {program} {page.arguments}",
        textwrap.fill(page.introduction, _WIDTH, break_on_hyphens=False),
        "Examples:\n" + "\n\n".join(map(_example, page.examples)),
        "Main flags:\n" + "\n".join(_flag(actions[flag], meaning) for flag, meaning in page.main_flags.items()),
        f"`{program} --help-all` lists every flag.",
    ]
    return "\n\n".join(paragraphs) + "\n"


def _example(example: Example) -> str:
    command = " \\\n        ".join(example.lines)
    return f"  {example.purpose}\n    {command}"


def _flag(action: argparse.Action, meaning: str) -> str:
    heading = "  " + ", ".join(action.option_strings)
    if action.nargs != 0:
        heading += f" {action.metavar or action.dest.upper()}"
    lines = [" " * _MEANING_COLUMN + line for line in textwrap.wrap(meaning, _WIDTH - _MEANING_COLUMN)]
    if len(heading) + 2 > _MEANING_COLUMN:
        return "\n".join([heading, *lines])
    return heading + "\n".join(lines)[len(heading) :]
