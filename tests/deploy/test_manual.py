"""Every relative link in the README and docs/ leads to a file, and to a heading if it names one."""

import collections
import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.daemon import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.plain


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    """The page's headings as GitHub names them: a repeated one gets -1, -2 and so on."""
    seen = collections.Counter()
    for heading in re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def resolves(page, link):
    parts = urlsplit(link)
    if parts.scheme:
        return True
    target = page.parent / unquote(parts.path) if parts.path else page
    return target.exists() and (not parts.fragment or unquote(parts.fragment) in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    links = re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page)))
    broken = [link for link in links if not resolves(page, link)]
    assert not broken, ", ".join(broken)
