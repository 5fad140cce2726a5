"""Find the relative links of a page or notebook that lead nowhere."""

import re
from urllib.parse import unquote

from tests.docs.pages import markdown, prose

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
