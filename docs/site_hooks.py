"""Lets the site show what lies outside docs/, so that every link works both there and in plain Markdown.

The README, the changelog and CONTRIBUTING.md become pages, and so does each source file that a page links to.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
}
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")
LANGUAGES = {".py": "python", ".toml": "toml", ".m": "matlab", ".cff": "yaml"}


def _place(path):
    """Where a file of the repository is in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return OUTSIDE.get(path) or f"source/{path.relative_to(ROOT).as_posix()}.md"


def _targets(path, text):
    return {(path.parent / link).resolve() for link in LINK.findall(text)}


def _listing(path):
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        return f"# `{name}/`\n\n" + "".join(f"- `{each.name}`\n" for each in sorted(path.glob("[!_.]*")))
    return f"# `{name}`\n\n````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}````\n"


def on_files(files, config):
    pages = {path: path.read_text(encoding="utf-8") for path in [*OUTSIDE, *DOCS.rglob("*.md")]}
    for path, place in OUTSIDE.items():
        files.append(File.generated(config, place, content=pages[path]))
    for target in sorted(set().union(*map(_targets, pages, pages.values()))):
        if target.exists() and (place := _place(target)).startswith("source/"):
            files.append(File.generated(config, place, content=_listing(target), inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown, page, config, files):
    here = page.file.src_uri
    if here.startswith("source/"):
        return markdown
    path = next((path for path, place in OUTSIDE.items() if place == here), DOCS / here)

    def relink(link):
        return Path(os.path.relpath(_place((path.parent / link[0]).resolve()), Path(here).parent)).as_posix()

    return LINK.sub(relink, markdown)
