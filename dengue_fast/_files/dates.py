"""Recognise the text of a date. Every reader of models, sweeps and tables asks here."""

import datetime
import re

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_SPANISH_AND_PORTUGUESE_MONTHS = (
    *("enero janeiro", "febrero fevereiro", "marzo março", "abril", "mayo maio", "junio junho", "julio julho"),
    *("agosto", "septiembre setembro", "octubre outubro", "noviembre novembro", "diciembre dezembro"),
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, (english, others) in enumerate(zip(MONTHS, _SPANISH_AND_PORTUGUESE_MONTHS), 1)
    for name in (english, *others.split())
    for length in range(3, len(name) + 1)
}
CLOCK_TIME = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r"(?P<utc>Z|UTC|GMT)?(?:(?P<east>[-+]\d\d?):?(?P<east_minutes>\d\d)?)?"
_WORD, _YEAR, _DAY = r"(?P<word>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_DIGITS = r"(?P<year>(?:18|19|20|21)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
_FORMS = [
    re.compile(rf"{form}(?:(?:T|,? +){CLOCK_TIME} ?{_ZONE})?", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?" + _YEAR,
        _DIGITS,
        r"(?P<year>\d{4})(?:[-/]|-?M)(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>(?:18|19|20|21)\d\d)",
        r"(?P<year>\d{4})[-/_ ]?(?:E?W|SE|wk|week) ?(?P<week>\d\d?)",
        r"(?P<year>\d{4})-D(?P<day_of_year>\d{1,3})",
        rf"{_DAY}[-/ ]?{_WORD}[-/, ]*{_YEAR}",
        rf"{_WORD} {_DAY},? {_YEAR}",
        rf"{_WORD}[-/ ](?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/ ]{_WORD}",
    )
] + [re.compile(_DIGITS + r"[T:]?(?P<hour>[01]\d|2[0-4])(?P<minute>[0-5]\d)?(?P<second>[0-5]\d)?(?P<utc>Z)?")]
# A spreadsheet turns the fraction 1/11 into a date, and may show that without its year: 01/11, 1-Nov or Nov-11.
_WITHOUT_YEAR = re.compile(r"0\d/\d+|\d\d?/0\d|\d\d?(-|\. ?)[^\W\d]{3,4}|[^\W\d]{3}-\d\d")
_LONGEST = 50  # Characters in a date with its time and zone.


def month_number(word: str) -> int | None:
    """Return 1 to 12 for the name of a month or its first three or more letters, and otherwise None."""
    return _MONTH_NUMBERS.get(word.lower().removesuffix("."))


def date_fields(text: str) -> dict[str, str] | None:
    """Split a date into its named parts, or return None if the text has the form of no date.

    Where the order of day and month is open, as in 1/2/2014, they are named `first` and `other`.
    The parts are not checked against the calendar.
    """
    if len(text) >= _LONGEST:
        return None
    for form in _FORMS:
        if match := form.fullmatch(text.replace("\u202f", " ")):
            fields = {key: value for key, value in match.groupdict().items() if value}
            if "word" not in fields:
                return fields
            month = month_number(fields["word"])
            return fields | {"month": str(month)} if month else None
    return None


def is_date(text: str) -> bool:
    """Whether the text has any of the forms in which a column may hold dates."""
    return date_fields(text) is not None


def is_iso_date(value: object) -> bool:
    """Whether it is a date, or text such as 2014-03-01, which nobody means as a difference."""
    if not isinstance(value, str):
        return isinstance(value, datetime.date)
    fields = date_fields(value.strip()) or {}
    return fields.get("mark") == "-" and len(fields.get("month", "")) == len(fields.get("day", "")) == 2


def looks_like_date(value: object) -> bool:
    """Whether a value that stands for a time is meant as a date: 2014-3-1 and 1/3/2014 are, and 1/3/14 is not."""
    if not isinstance(value, str):
        return isinstance(value, datetime.date)
    fields = date_fields(value.strip()) or {}
    if fields.get("mark") == "-" and "day" in fields:
        return True
    has_recent_year = len(fields.get("year", "")) == 4 and fields["year"].startswith(("19", "20"))
    return fields.get("mark") in ("-", "/") and has_recent_year


def is_date_in_place_of_number(text: str) -> bool:
    """Whether a cell that should hold a number shows a date, though it might also be read as arithmetic."""
    return "mark" in (date_fields(text) or {}) or bool(_WITHOUT_YEAR.fullmatch(text))
