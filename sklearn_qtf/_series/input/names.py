"""What the name of a column says about it."""

import re


def _words(pattern: str) -> re.Pattern[str]:
    """Match whole words, which in "SiteID" or "site_id" are two."""
    edge = (
        "(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))",
        "(?:(?![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))",
    )
    return re.compile(f"{edge[0]}(?:{pattern}){edge[1]}", re.IGNORECASE)


_SPECTRAL = r"wave(?: ?length| ?number)?|raman.?shift|frequency|m/z|2.?theta|pixel"
SPECTRAL = _words(rf"{_SPECTRAL}|shift|energy|lambda|mz|nm|cm-1|1/cm|x.axis")
POSITION = re.compile(
    r"(?<![a-z])(?:x|t|time|timestamp|date|seconds|minutes|position|distance|depth"
    rf"|phase|m?jd|loglam|{_SPECTRAL})(?![a-z])",
    re.IGNORECASE,
)
# Stricter than SPECTRAL and POSITION, as a match is left out: not "Abs 280 nm".
AXIS = re.compile(
    r"^\W*(?:wave.?(?:length|number)|(?:raman|chemical).?shift|(?:2|two).?theta|m/z"
    r"|pixel|channel|(?:binding|kinetic|photon).?energy|energy(?=\W*k?ev)|d.spacing"
    r"|(?:(?:elapsed|retention|relative|run|unix|decimal|julian).?)?(?:time|date|year)"
    r"(?:.?(?:stamp|decimal))?|elapsed|[bhm]?jd|nm|cm-1|1/cm|k?ev|seconds|minutes)"
    r"(?:\W*$| *[(\[/]|[ _,]+(?:nm|cm-?1|k?ev|m?s|sec|min|h|deg|utc)$)",
    re.IGNORECASE,
)
# Names of clocks, which are never signals.
CLOCK_LIKE = _words(
    r"^(?:[xt]$|t\W*_?(?:m?s|sec|min|h)\W*$|time|date)|timestamp|elapsed|uptime|epoch"
    r"|unix|millis|since|julian"
)
# Counters, which rise with the rows but are not their positions.
RUNNING = re.compile(
    r"\W*(?:step|counter|tick|sample|scan|frame|cycle|point|seq(?:uence)?|index|row"
    r"|rec(?:ord)?|year|day|hour|minute|second)s?(?:.?(?:no|num|number|count|#))?\W*",
    re.IGNORECASE,
)
HOUR = re.compile(r"hour|hr", re.IGNORECASE)
CALENDAR = _words(r"year|month|week|day|doy|date|hour|hr|minute|second")
COUNTER = re.compile(r"index|id|row|no\.?|#|rec(?:ord)?(?:.?(?:no|num|number))?", re.I)
TALLY = re.compile(
    r"\W*(?:(?:fraction|injection|vial|tube)s?(?:.?(?:no|number|#))?|set marks|logbook"
    r"|(?:scan|frame|cycle|point).?(?:no|number|#)|n_?(?:values?|obs|days))\W*",
    re.IGNORECASE,
)
TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average|avg)\W*", re.IGNORECASE)
ID = _words(r"id|code|serial|poc|(?:site|station).?(?:no|num|number)")
COORDINATE = _words(
    r"(?:lat|lon|long|lng)(?=\W*(?:deg\w*|dd)?\W*$)"
    r"|latitude|longitude|easting|northing|stage.?[xyz]"
)
GROUP = _words(
    r"id|poc|serial|site|station|location|sensor|monitor|device|node|instrument|detector"
    r"|channel|band|passband|filter|sample|well|run|object|target|series|variable"
    r"|parameter|depth|filtercode"
)
BLOCK = re.compile(
    r"\b(?:region|scan|spectrum|channel|curve|trace)\b[ :=#,;\t]*([^\n,;\t\]]*)", re.I
)
MOST_SENSORS = 32  # columns; more are taken for the points of spectra
