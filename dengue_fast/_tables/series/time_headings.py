"""What a heading says about time: that its column holds times, in which unit, or which part of a date."""

import functools
import re
import unicodedata

from dengue_fast._model.clock import unit_length, unit_name

# The words for each role, in English, Spanish, Portuguese, French and German.
_WORDS = {
    "date": "date datetime timestamp fecha data datum",
    "time": "time elapsed tiempo zeit",
    "year": "year yr yy yyyy ano anio annee jahr",
    "month": "month mon mo mes mois monat yearmonth yyyymm",
    "week": "week wk ew se epiweek isoweek mmwrweek weekofyear woy yearweek yyyyww semana semaine woche kw",
    "day": "day dy dd dia jour tag dayofmonth",
    "doy": "doy yday dayofyear jday julianday",
    "hour": "hour hr hh hora heure stunde hhmm",
    "minute": "minute",
    "second": "second",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = re.compile(
    r"no|nr|num|number|index|in|the|epi|epidemiologic\w*|iso|mmwr|cdc|calendar|decimal|sim|simulation|model|study"
    r"|utc|local|valid|start"
)
_BEFORE_AN_ORIGIN = ("since", "after", "from", "post", "of")  # As in "weeks since release".
_SUNDAY_WEEKS = re.compile(r"epi|mmwr|cdc|^(se|ew)$|semana", re.IGNORECASE)


def split_units(heading: str) -> tuple[str, str]:
    """Split a heading such as "T (degC)" or "time [h]" into its name and what the brackets hold."""
    parts = re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]", heading)
    return (parts[1], parts[2].strip()) if parts else (heading, "")


@functools.lru_cache(maxsize=1024)
def time_role(heading: str) -> str | None:
    """Return "date", "time", "doy" or the name of a unit if the heading is that of times, and otherwise None.

    "week", "Week no.", "time_weeks" and "weeks since release" all give "week". "rain days" and "T" give None.
    """
    name, _ = split_units(heading)
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
    if words[:1] == ["t"] and name.startswith("t") and "min" not in words:  # T and t_min are temperatures.
        words[0] = "time"
    if role := _role_of_word("".join(words)):
        return role
    if words[:2] == ["number", "of"] or words == ["day", "of", "week"]:
        return None
    cut = next((at for at, word in enumerate(words) if word in _BEFORE_AN_ORIGIN), len(words))
    words = [word for word in words[:cut] if not _QUALIFIERS.fullmatch(word)]
    others = [word for word in words if _role_of_word(word) != "time"]
    if not others:
        return "time" if words else None
    if len(others) > 1:
        return None
    seconds = unit_length(others[0]) if len(words) > 1 else None  # Beside "time", a letter such as h is a unit.
    return unit_name(seconds) if seconds else _role_of_word(others[0])


def _role_of_word(word: str) -> str | None:
    """Return the role of one word in lower case, which may be a plural."""
    return _ROLES.get(word) or (_ROLES.get(word.removesuffix("s")) if len(word) > 3 else None)


def is_time_heading(heading: str) -> bool:
    """Whether it heads the times within a run. Years are left out, since each year is often a run of its own."""
    return time_role(heading) not in (None, "year")


def week_systems(heading: str) -> tuple[str, str]:
    """Return the two ways to number weeks, the likelier first. Epidemiological weeks start on Sunday."""
    return ("cdc", "iso") if _SUNDAY_WEEKS.search(heading) and "iso" not in heading.lower() else ("iso", "cdc")
