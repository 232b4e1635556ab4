"""`python -m papers [PAGE...]` recomputes the tables and figures of the pages, all of them by default.

A page's prose is written in the page itself. Each table stands between `<!-- NAME -->` and `<!-- end -->`, where NAME
is a function of the module that has the page's name.
"""

from __future__ import annotations

import argparse
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import motune
from papers import networks, pictures
from papers.lab import Lab

FOLDER = Path(__file__).parent.parent / "reports"
TABLE = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def refreshed(page: Path, lab: Lab) -> str:
    """The page's text with new tables. Its figures are written on the way."""

    def table(found: re.Match[str]) -> str:
        print(f"{page.stem}: {found[1]}", flush=True)
        study = getattr(import_module(f"papers.{page.stem}"), found[1])(lab)
        for name, draw in study.pictures.items():
            pictures.save(draw(), page.parent / "figures" / f"{page.stem}-{name}.png")
        for quantity in study.differences:
            print(f"  differs from its reference: {quantity}")
        return f"<!-- {found[1]} -->\n\n{study.markdown()}\n\n<!-- end -->"

    return TABLE.sub(table, page.read_text(encoding="utf-8"))


def main() -> None:
    pages = {path.stem: path for path in sorted(FOLDER.glob("*.md")) if path.stem != "README"}
    parser = argparse.ArgumentParser(prog="python -m papers", description="Recompute the pages on the source papers.")
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"{', '.join(pages)}; all if none is named")
    parser.add_argument(
        "--networks", action="store_true", help="refit the two networks in cases/, and only the pages named"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep runs and fronts here, and reuse those already there"
    )
    parser.add_argument("--jobs", type=int, default=1, help="closed-loop runs at a time (default: 1)")
    options = parser.parse_args()
    if unknown := [name for name in options.pages if name not in pages]:
        parser.error(f"there is no page '{unknown[0]}'. Choose from {', '.join(pages)}")
    for file in networks.remake() if options.networks else ():
        print(f"Wrote {file}")
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(options.keep or Path(scratch), options.jobs)
        for name in options.pages or (() if options.networks else pages):
            pages[name].write_text(refreshed(pages[name], lab), encoding="utf-8")
            print(f"Wrote {pages[name]}")


if __name__ == "__main__":
    try:
        main()
    except motune.MotuneError as error:
        sys.exit(str(error))
