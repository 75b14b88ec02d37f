"""What both commands share: parsing, and turning any failure into one clear line."""

import argparse
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from rmafit.errors import RmafitError, RmafitWarning

_OPTION = re.compile(r"""\b([a-z_]+)=("[^"]*"|'[^']*'|\d+)?""")


class Parser(argparse.ArgumentParser):
    """A parser with one spelling of each flag, whose errors are one line."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        """Stop, with a pointer to the help."""
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")

    def flags(self) -> dict[str, str]:
        """The flag that stands for each keyword argument."""
        return {a.dest: a.option_strings[-1] for a in self._actions if a.option_strings}


def with_flags(message: str, flags: Mapping[str, str]) -> str:
    """A message written for Python, with `name="value"` turned into `--name "value"`."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in flags:
            return found[0]
        return " ".join(filter(None, (flags[found[1]], found[2])))

    return _OPTION.sub(flag, message)


def run(
    program: str, work: Callable[[], None], flags: Mapping[str, str], trace: bool = False
) -> int:
    """Do the work and give the exit status. Warnings and errors go to standard error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")

    def say(kind: str, message: object) -> None:
        print(f"{program}: {kind}: {with_flags(str(message), flags)}", file=sys.stderr)

    try:
        with warnings.catch_warnings(action="default", category=RmafitWarning):
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            work()
            sys.stdout.flush()
    except KeyboardInterrupt:
        say("error", "interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if trace:
            traceback.print_exc()
        known = isinstance(error, RmafitError | OSError)
        say("error", error if known else f"unexpected {type(error).__name__}: {error}")
        return 1
    return 0
