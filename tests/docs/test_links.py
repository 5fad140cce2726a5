import pytest

from tests.docs.links import broken_links
from tests.docs.pages import EXERCISES, NOTEBOOKS, PAGES


@pytest.mark.parametrize("path", [*PAGES, *NOTEBOOKS, EXERCISES], ids=lambda path: path.name)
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
