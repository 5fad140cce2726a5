"""Warnings about road nodes. Any name makes a node, so a slip in one quietly cuts a road."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator

from mwtlib.errors import Problem
from mwtlib.validation.sheets import Sheet
from mwtlib.validation.table_rules import Sheets, ids
from mwtlib.wording import listed, quoted, suggestion

_ROAD_ENDS = [("roads", "from_node"), ("roads", "to_node")]
_PLACES = [("sites", "node"), ("fleet", "depot")]
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!)")
_MONTH = "(jan|feb|mar|mär|mrz|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)"
# What a spreadsheet makes of 3-4: 04-Mar, Mar-04, 3/4/2024, 03.04.2024 or 2024-03-04.
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}([-. ]\d\d)?|{_MONTH}[-. ]\d\d|\d\d?[/.]\d\d?[/.]20\d\d|\d\d?/\d\d?/\d\d"
    r"|20\d\d-\d\d-\d\d",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"total|gesamt|\b(sum|summe|somme|suma|mean|average|count)\b", re.IGNORECASE)
_MIDNIGHT = " 00:00:00"
_SHORTEST_WORD = 5  # shorter words often differ by one letter on purpose, as Mill and Hill do
_MOST_COMPARED = 1000  # dead ends whose spelling is compared with that of every node
_NEARLY_ALL = 0.8  # a nodes.csv with this share of the road nodes is meant to list them all


def node_slips(sheets: Sheets) -> Iterator[Problem]:
    """Nodes that nobody meant to make."""
    roads = sheets["roads"]
    mentions = Counter([*roads["from_node"], *roads["to_node"]])
    twins = _twins(sorted(mentions))
    if twins:
        named = listed([" and ".join(map(quoted, nodes)) for nodes in twins])
        message = f"{named} are different nodes, though only letter case, spacing, accents or "
        message += "punctuation parts them"
        rarest = min(reversed(twins[0]), key=mentions.__getitem__)
        yield _at_node(roads, rarest, message, "If they are one place, spell them alike")
    changed = [node for node in mentions if _SPREADSHEET_ERROR.fullmatch(node)]
    if changed:  # in other tables such an id is unknown, which is an error
        message = f"node {_named(changed)} looks like a spreadsheet's error"
        yield _at_node(roads, changed[0], message, "Mend the formula behind it")
    # A workbook's reader names each date by its cell, which it writes with the time of day.
    ending = _MIDNIGHT if roads.file.lower().endswith(".csv") else ""
    if dates := [node for node in mentions if _DATE.fullmatch(node.removesuffix(ending))]:
        message = f"node {_named(dates)} looks like an id that a spreadsheet turned into a date"
        yield _at_node(roads, dates[0], message, "Format the column as text, and type the id again")
    explained = {*changed, *dates, *(node for nodes in twins for node in nodes)}
    yield from _misspelt_dead_ends(sheets, mentions, explained)
    yield from _rows_of_no_node(sheets)


def _named(nodes: list[str]) -> str:
    return listed([quoted(node) for node in nodes])


def _at_node(roads: Sheet, node: str, message: str, mend: str) -> Problem:
    column = "from_node" if node in roads["from_node"] else "to_node"
    return roads.problem(int((roads[column] == node).argmax()), column, message, mend)


def _twins(nodes: list[str]) -> list[list[str]]:
    """The groups of nodes that read alike."""
    groups = defaultdict(list)
    for node in nodes:
        groups[node if node.isdigit() else _bare_spelling(node)].append(node)
    return [group for group in groups.values() if len(group) > 1]


def _bare_spelling(node: str) -> str:
    """`St. José` as `stjose`. The marks in 1-23, 12-3 and -4 tell nodes apart, and so stay."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", node.casefold()))
    text = re.sub(r"(?<=\d)[\s_-]+(?=\d)", "-", text).rstrip(".,;:!? ")
    # A prime at the end stays too, since A and A' are often two nodes.
    return re.sub(r"(?<=[^\W\d_])[\s_.,'’-]+(?=\w)|(?<=\d)[\s_.,-]+(?=[^\W\d_])", "", text) or node


def _misspelt_dead_ends(
    sheets: Sheets, mentions: Counter[str], explained: set[str]
) -> Iterator[Problem]:
    """A slip in one cell makes a node that ends one road, and that no other table knows."""
    listed_nodes = ids(sheets, [("nodes", "node")])
    known = listed_nodes | ids(sheets, [*_PLACES, ("stops", "node")]) | explained
    dead_ends = [node for node, count in mentions.items() if count == 1 and node not in known]
    meant = _one_letter_off(dead_ends[:_MOST_COMPARED], sorted(mentions))
    if meant:
        pairs = listed([f"{quoted(node)} is nearly {quoted(meant[node])}" for node in meant])
        message = f"a node ends one road and stands nowhere else, and may be misspelt: {pairs}"
        mend = "Correct it, or list it in nodes.csv if it is a place of its own"
        yield _at_node(sheets["roads"], next(iter(meant)), message, mend)
    unlisted = [node for node in dead_ends if node not in meant and not node.endswith(_MIDNIGHT)]
    if unlisted and len(listed_nodes & set(mentions)) >= _NEARLY_ALL * len(mentions):
        message = (
            f"node {_named(unlisted)} ends one road, and nodes.csv lists the others but not it"
        )
        mend = suggestion(unlisted[0], listed_nodes, "add it to nodes.csv")
        yield _at_node(sheets["roads"], unlisted[0], message, mend)


def _one_letter_off(suspects: list[str], nodes: list[str]) -> dict[str, str]:
    """For each suspect, a node that it matches but for a letter added, lost, changed or moved.

    Two such names become equal when at most one letter is dropped from each.
    """
    by_form = {form: node for node in suspects for form in _without_a_letter(node)}
    meant: dict[str, str] = {}
    for node in nodes if by_form else ():
        for form in _without_a_letter(node):
            if by_form.get(form, node) != node and _is_one_slip(by_form[form], node):
                meant.setdefault(by_form[form], node)
    return meant


def _is_one_slip(one: str, other: str) -> bool:
    """Eastgate and Westgate both shorten to `estgate`, but two letters part them."""
    changed = sum(a != b for a, b in zip(one, other, strict=False))
    return len(one) != len(other) or changed == 1 or sorted(one) == sorted(other)


def _without_a_letter(node: str) -> Iterator[str]:
    """The name itself, and each way to drop one letter from a long word of it."""
    name = node.casefold()
    yield name
    for word in re.finditer(rf"[^\W\d_]{{{_SHORTEST_WORD},}}", name):
        for place in range(*word.span()):
            yield name[:place] + name[place + 1 :]


def _rows_of_no_node(sheets: Sheets) -> Iterator[Problem]:
    """Rows of stops.csv and nodes.csv that name no road node, such as `Total` at the foot."""
    stops, nodes = sheets["stops"], sheets["nodes"]
    used = ids(sheets, [*_ROAD_ENDS, *_PLACES])
    idle_stops = [index for index, node in enumerate(stops["node"]) if node not in used]
    # A place on the map may have lost its roads on purpose, so it needs a further sign of a slip.
    unlisted = {_bare_spelling(node) for node in used - set(nodes["node"])}
    known = used | set(stops["node"])
    idle_nodes = [
        index
        for index, (node, x) in enumerate(nodes.tuples("node", "x"))
        if node not in known
        and (math.isnan(x) or _SUMMARY.search(node) or _bare_spelling(node) in unlisted)
    ]
    for sheet, idle in ((stops, idle_stops), (nodes, idle_nodes)):
        if idle:
            message = f"no road, site or depot is at node {_named(list(sheet['node'][idle]))}"
            mend = suggestion(sheet["node"][idle[0]], used, "remove the row")
            yield sheet.problem(idle[0], "node", message, mend)
