"""Hooks for MkDocs: pages for the demos and the docstrings, and formulas that need no script."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import fnpde

ROOT = Path(__file__).parents[1]
# The other members of the classes serve the solvers, and are not promised to users.
_MEMBERS = "    options: {members: [from_fold]}\n"
_DEMO_LINK = re.compile(r"\]\(((?:\.\./)*)\.\./(demos/[\w./-]+\.\w+)\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    """Add a page for each demo, and one that lists the docstrings of the public names."""
    entries = (f"::: fnpde.{name}\n{_MEMBERS * name[0].isupper()}\n" for name in fnpde.__all__)
    pages = {"docstrings.md": "# Docstrings\n\n" + "".join(entries)}
    for demo in (ROOT / "demos").rglob("*"):
        if demo.suffix in (".py", ".toml", ".geo"):
            name, language = demo.relative_to(ROOT), demo.suffix[1:]
            pages[f"{name}.md"] = f"# `{name}`\n\n```{language}\n{demo.read_text()}```\n"
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links to a demo's file at its page."""
    return _DEMO_LINK.sub(r"](\1\2.md)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw themselves."""

    def drawn(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return _FORMULA.sub(drawn, content)
