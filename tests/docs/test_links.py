import re
from urllib.parse import unquote

import pytest

from tests.docs.pages import NOTEBOOKS, PAGES, markdown, prose

LINK = re.compile(r"""(?:\]\(<?|^\[[^\]^]+\]: +|\b(?:src|href)=["'])([^\s)>"']+)""", re.MULTILINE)


def anchor(heading):
    """As GitHub makes one. Jupyter keeps capitals and punctuation, so links go through this too."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")


def anchors(path):
    text = "\n".join(map(prose, markdown(path).values()))
    return set(map(anchor, re.findall(r"(?m)^#+ (.*)", text)))


def broken_links(path):
    for place, text in markdown(path).items():
        text = re.sub(r"`[^`\n]+`", "code", prose(text))
        for link in LINK.finditer(text):
            if re.match(r"[a-z]+:", link[1]):
                continue
            file, _, section = unquote(link[1]).partition("#")
            target = path.parent / file if file else path
            has_sections = section and target.suffix in (".md", ".ipynb")
            if not target.exists() or (has_sections and anchor(section) not in anchors(target)):
                line = text.count("\n", 0, link.start()) + 1
                yield f"{place}, line {line}: {link[1]}"


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=lambda path: path.name)
def test_relative_links_lead_somewhere(path):
    assert list(broken_links(path)) == []


def test_a_missing_file_or_section_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`, now\n[a](#the-top-now) [b](https://example.org) `x[1](2)`\n"
        '```python\n# Gone\nf[0](y)\n```\n[c](page.md#gone)\n<img src="lost.png">\n'
    )
    assert list(broken_links(page)) == [
        "page.md, line 7: page.md#gone",
        "page.md, line 8: lost.png",
    ]
