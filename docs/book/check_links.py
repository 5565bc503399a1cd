"""Fail if a page of the built book points at a file or an anchor that the book lacks."""

import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors, self.links = {""}, set[str]()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name in ("id", "href", "src"):
                (self.anchors if name == "id" else self.links).add(value)


def broken_links(site: Path) -> Iterator[str]:
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html")}
    if not pages:
        yield f"{site} has no pages"
    for path, page in pages.items():
        for link in sorted(page.links):
            scheme, host, name, _, anchor = urlsplit(link)
            target = (path.parent / unquote(name)).resolve() if name else path
            lacks_anchor = target in pages and unquote(anchor) not in pages[target].anchors
            if not (scheme or host) and (lacks_anchor or not target.is_file()):
                yield f"{path.relative_to(site.resolve())}: broken link {link}"


if __name__ == "__main__":
    sys.exit("\n".join(broken_links(Path(sys.argv[1]))) or None)
