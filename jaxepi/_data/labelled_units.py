"""The unit of a head count or a share, by the nearest label that states one."""

import re

from . import cells
from .header import listing
from .layout import LongTable, Record
from .roles import PER, is_remark, names_events, spelt_out, words
from .units import labels_of, multiple, stated

_NUMBER = r"\b(numbers?|no|n|counts?|numerator)\b"
_PEOPLE = r"\b(people|persons|patients|cases|pop(ulation)?)\b"
_SHARE = r"\b(coverage|shares?|rates?|prevalence|incidence)\b"
_IN_PEOPLE = r"(\(|\bin |\bunits?: ?)(people|persons|number)(\)|\.?$)|\bin people\b"
_RATIO = r"%|\bper ?cent\w*|\bpct\b|\bproportions?|\bfractions?|\bper [\d ,.]+"
_SIZE = r"(thousands?|millions?|1?[ ,.]?000([ ,.]?000)?'?s?)"
# Prose states no unit, as in "Millions are untreated" or "% of sites was low".
_AS_MULTIPLE = (
    rf"(^|[(\[,:;'×*]|\bin\b|\bx) ?{_SIZE}( (of|de)\b| ?[)\],.;]|$| pe[rso]| habit)"
    r"|\b(in|en|em|are) (thousands|millions)\b"
    r"|(?<!for )(?<!of )(?<!to )(?<!by )(thousands?|millions?|000s)\.?$"
)
_AS_RATIO = (
    r"(^|[(\[]|\b(in|en|em|are|as|rates?|units?:?) )(%|percent\w*|per cent)"
    r"(?!.*\b(was|were|is|has|had)\b)"
    rf"|(^|[(\[]|\b(are|rates?|units?:?) )({PER} 1|‰|fractions?|proportions?)"
)
_QUOTED_FIGURE = rf"\b(is|was|were|are|of|reached) [\d.,]+ {PER} \d[\d ,.]*"


def _plain(text: str) -> str:
    return re.sub(_QUOTED_FIGURE, "", cells.normal(spelt_out(text)))


def _in_people(texts: list[str]) -> float | None:
    return 1.0 if any(re.search(_IN_PEOPLE, cells.normal(x)) for x in texts) else None


def _unit_in(labels: list[str]) -> float | None:
    """That of labels which are about the figures alone."""
    if per := stated(labels):
        return per
    size = multiple(labels)
    return 1 / size if size > 1 else _in_people(labels)


def _descriptions(table: LongTable, record: Record) -> list[str]:
    """A row's other cells of text, such as "On treatment (thousands)" or "Percent"."""
    columns = [i for i in table.others if not is_remark(table.header[i])]
    texts = [record.cells.get("location", ""), *(record.row[i] for i in columns)]
    return [x for x in texts if re.search(r"[^\W\d]|^%$|^'000$", x)]


def _is_only_column(table: LongTable, record: Record) -> bool:
    return not any(cells.is_number(record.row[i]) for i in table.others)


def own_unit(table: LongTable, record: Record, headers: list[str]) -> float | None:
    """That of the column's `headers`, or else of the row's indicator or unit."""
    return _unit_in(headers) or _unit_in(labels_of(table, record))


def labelled_unit(table: LongTable, record: Record, headers: list[str]) -> float | None:
    """How many of a figure make one person, or the whole: 100, or 0.001 for thousands.

    The column's `headers` come first, then the row's cells, the titles above the table
    and the notes below it. Titles and notes may be about another column. So a header
    that speaks of counts overrules their percent, and one that speaks of shares
    overrules their thousands.
    """
    if unit := own_unit(table, record, headers):
        return unit
    own = " ".join(map(words, [*headers, *labels_of(table, record)]))
    is_count = re.search(_NUMBER, own) or (
        re.search(_PEOPLE, own) and not _is_only_column(table, record)
    )
    titles = table.titles["above"]
    for texts in _descriptions(table, record), titles, table.titles["below"]:
        plain, units = list(map(_plain, texts)), set()
        if not re.search(_SHARE, own):
            sizes = [x for x in plain if re.search(_AS_MULTIPLE, x)]
            if any(map(names_events, headers)):
                sizes = [x for x in sizes if "population" not in x]
            units = {1 / multiple([re.sub(_RATIO, "", x)]) for x in sizes} - {1}
        ratios = [x for x in plain if texts is titles or re.search(_AS_RATIO, x)]
        if not is_count and (per := stated(ratios)):
            units.add(per)
        if len(units) > 1:
            raise ValueError(
                f"The titles and notes name several units: {listing(texts, 3)}. Put "
                "the right one in the column's header, such as (thousands) or (%)."
            )
        if unit := next(iter(units), None) or _in_people(texts):
            return unit
    return None


def shared_title(table: LongTable, headers: list[str]) -> str | None:
    """A title whose percent or rate may be another column's, as in "Number and %"."""
    if re.search(_SHARE, " ".join(map(words, headers))):
        return None
    for title in table.titles["above"]:
        # "Men and women" are one subject.
        text = re.sub(r"(m[ae]n|males?|adults|boys|girls) and", "", words(title))
        if stated([title]) and re.search(r"\b(and|numbers)\b", text):
            return title
    return None
