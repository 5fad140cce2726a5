"""Road nodes that nobody meant to make. Any name makes a node, so a slip quietly cuts a road."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from mwtlib.errors import MOST_ALIKE, Problem
from mwtlib.validation.frames import Tables, fault, faulty_rows, ids
from mwtlib.wording import quoted

_COLUMNS = ("sites.node", "stops.node", "roads.from_node", "roads.to_node", "fleet.depot")
_MONTH = "(jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)"
# A spreadsheet's error, or what it makes of 3-4: 04-Mar, Mar-04, 3/4/2024 or 2024-03-04.
_MANGLED = re.compile(
    rf"#(N/A|\w+[!?]|DIV/0!)|\d\d?[-. ]+{_MONTH}([-. ]\d\d)?|{_MONTH}[-. ]\d\d"
    r"|\d\d?[/.]\d\d?[/.]20\d\d|\d\d?/\d\d?/\d\d|20\d\d-\d\d-\d\d( 00:00:00)?",
    re.IGNORECASE,
)
_LONG_WORD = re.compile(r"[^\W\d_]{5,}")  # shorter ones differ on purpose, as Mill and Hill do
_NEARLY_ALL = 0.8  # a nodes.csv with this share of the road nodes is meant to list them all


def node_doubts(tables: Tables) -> Iterator[Problem]:
    """Listing a node in nodes.csv settles any doubt about it."""
    listed = ids(tables, "nodes.node")
    roads = Counter(tables["roads"]["from_node"].tolist() + tables["roads"]["to_node"].tolist())
    places = ids(tables, "sites.node", "stops.node", "fleet.depot")
    nodes = (known := places | listed) | set(roads)
    # A loose node is on no road, or the end of one road and nothing else.
    loose = {node for node in nodes if roads[node] == (0 if node in known else 1)}
    causes: dict[str, str] = {}
    if len(listed & set(roads)) >= max(2, int(_NEARLY_ALL * len(roads))):
        causes |= dict.fromkeys(loose, "is missing from nodes.csv, which lists the others")
    for node in filter(_MANGLED.fullmatch, nodes - listed - (places & set(roads))):
        causes[node] = "looks like an id that a spreadsheet turned into a date or an error"
    if nodes != listed:
        likeliest_first = sorted(nodes, key=lambda node: (node not in listed, -roads[node], node))
        causes |= _look_alikes(likeliest_first, loose, listed)
    mend = "Correct it, or list it in nodes.csv if it is a place of its own"
    for node in sorted(causes.keys() - listed)[: MOST_ALIKE + 1]:
        name, column = next(c for c in _COLUMNS if node in ids(tables, c)).split(".")
        row, *_ = faulty_rows(tables[name], tables[name][column] == node)
        yield fault(tables[name], row, column, f"node {quoted(node)} {causes[node]}", mend)


def _look_alikes(nodes: list[str], loose: set[str], listed: set[str]) -> dict[str, str]:
    """The nodes that read like an earlier one, or that are loose and one slip from any other."""
    by_spelling: dict[str, str] = {}
    meant = {node: by_spelling.setdefault(_bare_spelling(node), node) for node in nodes}
    suspects = {form: node for node in sorted(loose) for form in _blurred(node)}
    for node in nodes if suspects else ():
        for suspect in filter(None, map(suspects.get, _blurred(node))):
            if suspect != node and _is_slip(suspect, node):
                slip, other = (node, suspect) if suspect in listed else (suspect, node)
                meant[slip] = other if meant[other] != slip else slip
    hint = ". If a file is in another encoding than UTF-8, save it as UTF-8"
    return {
        node: f"looks like {quoted(other)}{hint * (not (node + other).isascii())}"
        for node, other in meant.items()
        if node != other
    }


def _bare_spelling(node: str) -> str:
    """`St. José` as `stjose`. The marks in 1-23, 12-3 and -4 tell nodes apart, and so stay."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", node.casefold()))
    text = re.sub(r"(?<=\d)[\s_-]+(?=\d)", "-", text).rstrip(".,;:!? ")
    # A prime at the end stays too, since A and A' are often two nodes.
    return re.sub(r"(?<=[^\W\d_])[\s_.,'’-]+(?=\w)|(?<=\d)[\s_.,-]+(?=[^\W\d_])", "", text) or node


def _blurred(node: str) -> Iterator[str]:
    """Forms that a name shares with a slip of it: its ASCII part, and it less any one letter."""
    yield _ascii_part(node)
    yield (name := node.casefold())
    for word in _LONG_WORD.finditer(name):
        yield from (name[:place] + name[place + 1 :] for place in range(*word.span()))


def _ascii_part(node: str) -> str:
    return re.sub(r"([^ -~]|\?)+", "?", node)


def _is_slip(one: str, other: str) -> bool:
    """Eastgate and Westgate share a form, and so do any two Greek names. Neither is a slip."""
    if _ascii_part(one) == _ascii_part(other):  # a code page that is misread gives Windows-1252
        return any(len(name.encode("cp1252", "ignore")) == len(name) for name in (one, other))
    changed = sum(a != b for a, b in zip(one, other, strict=False))
    return len(one) != len(other) or changed == 1 or sorted(one) == sorted(other)
