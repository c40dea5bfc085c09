"""Fails on a broken link or anchor in the built manual, or in the Markdown files at the top of the repository.

usage: python scripts/links.py BOOK_DIR

Links to other hosts are not followed.
"""

import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parents[1]


class Page(HTMLParser):
    """The anchors of a built page, and the links in its text."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.links: list[str] = []
        self.feed(path.read_text().partition("<main>")[2].partition("</main>")[0])

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.anchors.add(dict(attrs).get("id"))
        self.links += [value for name, value in attrs if name in ("href", "src") and value]


def faults(book: Path) -> Iterator[str]:
    pages = {}
    for source in sorted((ROOT / "docs").glob("*.md")):
        built = book / f"{source.stem}.html"
        if built.exists():
            pages[source] = Page(built)
        elif source.name != "SUMMARY.md":
            yield f"docs/{source.name} is not in docs/SUMMARY.md"
    links = {source: page.links for source, page in pages.items()}
    links |= {source: re.findall(r"]\(([^)\s]+)\)", source.read_text()) for source in ROOT.glob("*.md")}
    for source, found in links.items():
        for link in found:
            scheme, host, path, _, anchor = urlsplit(unquote(link))
            if scheme or host:
                continue
            target = (source.parent / re.sub(r"\.html$", ".md", path)).resolve() if path else source
            where = f"{source.relative_to(ROOT)}: {link}"
            if not target.exists():
                yield f"{where}: there is no such file"
            elif source in pages and not target.is_relative_to(source.parent):
                yield f"{where}: the file is not part of the book"
            elif anchor and anchor not in (pages[target].anchors if target in pages else headings(target)):
                yield f"{where}: there is no such heading"


def headings(path: Path) -> list[str]:
    """The anchors that a code host gives a Markdown file."""
    titles = re.findall(r"^#+ (.*)", path.read_text(), flags=re.M)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
