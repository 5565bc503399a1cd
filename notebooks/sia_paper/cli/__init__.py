"""The `sia` command: its subcommands and their flags."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from sia_core.errors import SiaError
from sia_core.support.provenance import __version__

from ..parameters import COMMON, PRESETS
from . import download, shipped


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sia", description="Reproduce Tominec & Ahlkrona (2024).")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    gallery = commands.add_parser("gallery", help="draw the paper's eleven figures on one page")
    _add_settings(gallery)
    gallery.set_defaults(action=_gallery)

    page = commands.add_parser("page", help="write that page from the committed figures")
    page.set_defaults(action=_page)

    run = commands.add_parser("reproduce", help="execute notebooks and write their figures")
    run.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="name, number or path")
    _add_settings(run)
    run.add_argument("--mpi", action="store_true", help="hand the tasks to mpi4py.futures")
    run.add_argument("--list", action="store_true", help="show the notebooks and their parameters")
    run.set_defaults(action=_reproduce)

    copy = commands.add_parser("notebooks", help="copy the notebooks and an example, to edit")
    copy.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="DIR")
    copy.set_defaults(action=_notebooks)

    compare = commands.add_parser("compare", help="check a rerun against the committed tables")
    compare.add_argument("folder", type=Path, metavar="DIR")
    compare.add_argument(
        "--reference", type=Path, metavar="DIR", help="default: the committed tables"
    )
    compare.add_argument("--subset", action="store_true", help="allow missing tables and rows")
    compare.set_defaults(action=_compare)

    fetch = commands.add_parser("data", help="download the public data")
    fetch.add_argument("--output", type=Path, metavar="DIR", help="default: the user's cache")
    fetch.set_defaults(action=_data)
    return parser


def _add_settings(command: argparse.ArgumentParser) -> None:
    command.add_argument("--preset", default="quick", choices=PRESETS)
    command.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="default: figures/PRESET, or figures/custom for a changed paper preset",
    )
    command.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter",
    )


def _gallery(arguments: argparse.Namespace) -> int:
    from .gallery import draw  # slow to import, since it needs papermill

    page = draw(arguments.preset, arguments.output, dict(arguments.p))
    print(f"Open {page} to see the eleven figures.")
    return 0


def _page(arguments: argparse.Namespace) -> int:
    from .gallery import committed_page

    print(f"Open {committed_page()} to see the eleven figures.")
    return 0


def _reproduce(arguments: argparse.Namespace) -> int:
    from sia_core.runs.other_ranks import offer_ranks

    from .reproduce import choose, defaults, reproduce

    if arguments.list:
        for path in choose(arguments.notebooks):
            print(f"{path.stem:24}{' '.join(sorted(set(defaults(path)) - COMMON))}")
        return 0
    if arguments.mpi:
        offer_ranks()
    reproduce(arguments.notebooks, arguments.preset, arguments.output, dict(arguments.p))
    return 0


def _notebooks(arguments: argparse.Namespace) -> int:
    folder = arguments.folder.expanduser()
    written, kept = shipped.copy_notebooks(folder)
    print(f"Wrote {len(written)} files into {folder.resolve()}. Work in that folder.")
    if kept:
        print(f"Left {len(kept)} that were there as they are. Remove one to get a fresh copy.")
    return 0


def _compare(arguments: argparse.Namespace) -> int:
    from ..results.compare import compare

    agrees, report = compare(arguments.folder, arguments.reference, arguments.subset)
    print(report)
    return 0 if agrees else 1


def _data(arguments: argparse.Namespace) -> int:
    paths = download.download(arguments.output)
    print(f"{len(paths)} files are in {paths[0].parent}.")
    return 0


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(words)
    try:
        return int(arguments.action(arguments))
    except SiaError as error:
        print(f"sia: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("sia: interrupted. Finished tasks are kept; run again to resume.", file=sys.stderr)
        return 130
