"""Text in a notebook whose numbers that run has computed."""

import re
import sys

from IPython.display import Markdown, display

from sia_core.support.progress import is_interactive


def say(text: str) -> None:
    display(Markdown(text))


def verbatim(text: object) -> str:
    """A user's text, made safe to stand in Markdown."""
    return re.sub(r"[^\w\s]|_", lambda match: f"&#{ord(match[0])};", " ".join(str(text).split()))


def tell(message: str) -> None:
    """Say it in the terminal too, where papermill and the `sia` command show no cell's output."""
    say(verbatim(message))
    if not is_interactive():
        print(message, file=sys.__stderr__, flush=True)
