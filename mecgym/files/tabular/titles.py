"""Titles as people write them: which quantity a column or a variable holds, and in what unit."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

Convert = Callable[[Any], Any]


def _times(factor: float) -> Convert:
    """Multiply by a factor. Dividing by the inverse of a small one keeps 62.5 ms exact."""
    return (lambda x: x / round(1 / factor)) if factor < 1 else (lambda x: x * factor)


def _units(**spellings: tuple[float | Convert, str]) -> dict[str, Convert]:
    """The conversion for each spelling of a unit, from each unit's factor and spellings."""
    return {
        word: convert if callable(convert) else _times(convert)
        for convert, words in spellings.values()
        for word in words.split(" ")
    }


_SIZES = _units(
    bit=(1, "bits bit"),
    kbit=(1e3, "kbit kbits kilobit kilobits"),
    mbit=(1e6, "mbit mbits megabit megabits"),
    gbit=(1e9, "gbit gbits gigabit gigabits"),
    byte=(8, "bytes byte octets"),
    kbyte=(8e3, "kbyte kbytes kilobyte kilobytes"),
    mbyte=(8e6, "mbyte mbytes megabyte megabytes"),
    gbyte=(8e9, "gbyte gbytes gigabyte gigabytes"),
    kib=(8 * 2**10, "kib"),
    mib=(8 * 2**20, "mib"),
)
_TIMES = _units(
    s=(1, "s sec secs second seconds"),
    ms=(1e-3, "ms msec millis millisecond milliseconds"),
    us=(1e-6, "us \u03bcs microsecond microseconds"),
    ns=(1e-9, "ns nanosecond nanoseconds"),
    minute=(60, "min minute minutes"),
    hour=(3600, "h hour hours"),
    day=(86_400, "days"),
)
_POWERS = _units(
    w=(1, "w watt watts"),
    mw=(1e-3, "mw milliwatt milliwatts"),
    dbm=(lambda x: 10 ** (x / 10) / 1000, "dbm"),
    dbw=(lambda x: 10 ** (x / 10), "dbw"),
)
_LENGTHS = _units(m=(1, "m metre metres meter meters"), km=(1e3, "km kilometres kilometers"))
_DEGREES = _units(deg=(1, " deg degrees"))
_FREQUENCIES = _units(hz=(1, "hz"), mhz=(1e6, "mhz"), ghz=(1e9, "ghz"))
_COUNTS = _units(
    each=(1, ""),
    s=(1, "pers persec persecond"),
    minute=(1 / 60, "permin perminute"),
    hour=(1 / 3600, "perhour"),
)
_CYCLES = _units(
    one=(1, "cycles"),
    kilo=(1e3, "kcycles kilocycles"),
    mega=(1e6, "mcycles megacycles m"),
    giga=(1e9, "gcycles gigacycles g"),
)
_INTENSITIES = _units(
    bit=(1, "cyclesperbit cyclesbit cpucyclesperbit cpucyclesbit"),
    byte=(1 / 8, "cyclesperbyte cyclesbyte"),
)


class Quantity(NamedTuple):
    """A quantity that a column or an array can hold.

    Attributes:
        stem: Its name without a unit, to which advice adds one.
        units: How to convert from each unit. "" is there if it needs none.
        synonyms: Patterns for its titles without a unit, as `plain` gives them, between spaces.
        offered: The units that advice suggests.
    """

    stem: str
    units: dict[str, Convert]
    synonyms: str
    offered: tuple[str, ...] = ()


_EVENT = "(arriv(al|ed|e)|submi(t|tted|ssion)|start|begin|created)"
_OTHER_EVENT = (
    "(started|creation|scheduled?|released?|enqueued?|received?|launch|se(nt|nd)|event|log)"
)
_TIME = "(timestamp|datetime|time|date|ts|epoch)"
_COUNTED = "(request|req|job|task|invocation|call|hit|event|query|querie|view|pageview)"

QUANTITIES = {
    "data_bits": Quantity(
        "data",
        _SIZES,
        "data datasize size tasksize jobsize input inputsize inputdata inputdatasize payload "
        "payloadsize filesize uploadsize requestsize packetsize taskdata taskdatasize datavolume",
        ("bits", "bytes", "kB", "MB"),
    ),
    "deadline_s": Quantity(
        "deadline",
        _TIMES,
        "deadline taskdeadline jobdeadline maxdelay maximumdelay delaybudget delaytolerance "
        "delaylimit tolerabledelay maxtolerabledelay delayconstraint delayrequirement maxlatency "
        "maximumlatency latencybudget latencylimit latencyconstraint latencyrequirement timelimit "
        "(abs|absolute|relative)deadline deadline(at|time|timestamp) due(at|time)?",
        ("s", "ms"),
    ),
    "cycles_per_bit": Quantity(
        "intensity",
        _INTENSITIES,
        "intensity computationintensity computingintensity processingdensity computationdensity",
        ("cycles_per_bit", "cycles_per_byte"),
    ),
    "cycles": Quantity(
        "workload",
        _CYCLES,
        "workload cpu totalcpu requiredcpu total required task computation cpuworkload cycles "
        "cpucycles",
        ("cycles", "Mcycles"),
    ),
    "max_power_w": Quantity(
        "max_power",
        _POWERS,
        "maxpower maximumpower pmax powerlimit txpower transmitpower transmissionpower maxtxpower "
        "maxtransmitpower maximumtransmitpower",
        ("w", "mw", "dbm"),
    ),
    "circuit_power_w": Quantity(
        "circuit_power", _POWERS, "circuitpower pcircuit staticpower", ("w", "mw", "dbm")
    ),
    "distance_m": Quantity("distance", _LENGTHS, "distance dist", ("m", "km")),
    "x_m": Quantity(
        "x", _LENGTHS, "x xpos posx xposition positionx xcoordinate easting", ("m", "km")
    ),
    "y_m": Quantity(
        "y", _LENGTHS, "y ypos posy yposition positiony ycoordinate northing", ("m", "km")
    ),
    "latitude": Quantity("latitude", _DEGREES, "latitude lat"),
    "longitude": Quantity("longitude", _DEGREES, "longitude lon lng long"),
    "time_s": Quantity(
        "time",
        _TIMES,
        f"(job|task|request|interval|window)?({_EVENT}(at|{_TIME})?|{_OTHER_EVENT}(at|{_TIME})) "
        f"(unix|epoch|utc|local|request)?{_TIME}(of)?{_EVENT}?(unix|epoch|utc|local)? t",
        ("s", "ms"),
    ),
    "count": Quantity(
        "count",
        _COUNTS,
        f"(total)?(counts?|cnt) n num (num|numberof|n|total)?({_COUNTED}s|numarrivals) "
        f"({_COUNTED}|arrival)s?(count|cnt|total|num)",
    ),
    "cloudlet_hz": Quantity(
        "cloudlet", _FREQUENCIES, "(cloudlet|server)?cpu(freq|frequency|speed)? cloudlet server"
    ),
    "phone_hz": Quantity(
        "phone",
        _FREQUENCIES,
        "(phone|device|local|ue)(cpu)?(freq|frequency|speed)? flocal",
        ("hz", "GHz"),
    ),
    "delay_cost_j_per_s": Quantity(
        "delay_cost", {"jpers": _times(1), "js": _times(1)}, "delaycost", ("j_per_s",)
    ),
    "drop_cost_j": Quantity("drop_cost", {"j": _times(1)}, "dropcost droppenalty", ("j",)),
    "name": Quantity("name", {"": str}, "name"),
}
_UNIT_TITLES = {  # These titles are a unit and nothing else.
    "data_bits": _SIZES,
    "cycles_per_bit": _INTENSITIES,
    "cycles": {word: unit for word, unit in _CYCLES.items() if len(word) > 1},
}
_VAGUE = re.compile("(total|required)?cpu|total|required|task|input|computation|due")
"""These name their quantity only with a unit."""
_NEED_A_UNIT = ("cloudlet_hz", "phone_hz", "delay_cost_j_per_s", "drop_cost_j")
"""Every title of these fields needs a unit: a column titled `device` holds names, not speeds."""
_ABBREVIATED = {"rps": "count_per_s", "qps": "count_per_s", "arrivals": "count"}
"""These are compared with their punctuation, because arrival_s is a time."""
_GAIN = re.compile(
    r"(?:(?:channel|power)?gain(?:tonoise)?|cnr)(?:sc|subcarrier)?(db|linear)?(\d{0,6})(db|linear)?"
)
_HINTS = {
    "gain": (
        r"\b(gains?|gian|ch|chan|si?nr|ci?nr|csi|cqi|rssi?|rsr[pq]|pl|sc|dbm?|coeff?s?)\b|^loss$"
        r"|^[hg]\b|^([a-z]{1,2} )?\d[\d ]*$",
        "channel pathloss attenuation fading shadowing subcarrier signal coefficient",
    ),
    "distance_m": (
        r"\b(x|y|xy|dist|pos|loc|coords?|lat|lon|lng|lat(lon|lng|long)|gps|geo\w*|range)\b|^[dr]\b"
        r"|. (k?m|(kilo)?met(re|er)s|ft|feet|miles)$",
        "distance position location coordinate latitude longitude easting northing radius",
    ),
    "time_s": (
        r"arriv|submi|^(time ?)?(frame|slot|step|tick)\b|^(min|minute|hour|day) \d+$",
        "timestamp",
    ),
}
"""For each field, a pattern of titles that hint at it, and words that do so even if misspelt."""


class Title(NamedTuple):
    """What a title says.

    Attributes:
        field: One of `QUANTITIES`, or gain_N.
        unit: The unit, as `plain` gives it; "" if none is given.
        convert: Converts to SI units and a linear scale. It is None if the unit is unclear.
    """

    field: str
    unit: str
    convert: Convert | None

    @property
    def is_gain(self) -> bool:
        """Whether it is one subcarrier's gain."""
        return self.field.startswith("gain")


def plain(title: str) -> str:
    """A title without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


@functools.lru_cache(maxsize=10_000)
def read_title(title: str) -> Title | None:
    """What a title says, if it is known."""
    key = plain(_ABBREVIATED.get(title.strip().lower(), title))
    if gain := _GAIN.fullmatch(key):
        unit = "db" if "db" in (gain[1], gain[3]) else ""
        number = f"_{int(gain[2])}" if gain[2] else ""
        return Title(f"gain{number}", unit, (lambda x: 10 ** (x / 10)) if unit else _times(1))
    for field, units in _UNIT_TITLES.items():
        if (unit := key.removeprefix("num")) in units:
            return Title(field, unit, units[unit])
    for field, quantity in QUANTITIES.items():
        names = quantity.synonyms.replace(" ", "|")
        spelt = "|".join(quantity.units)
        if field == "data_bits":
            spelt += "|[kmg]?b"
        if match := re.fullmatch(f"(?P<name>{names})(?P<unit>(in)?({spelt}))?", key):
            found = _with_unit(field, match["unit"] or "", title)
            if found and (found.unit or not (_VAGUE.fullmatch(key) or field in _NEED_A_UNIT)):
                return found
    return None


def unit_at_end(field: str, title: str) -> Title | None:
    """The unit of `field` that an otherwise unknown title ends in, as a word of its own."""
    words = re.findall(r"per[\W_]*[^\W_]+$|[^\W_]+", title)
    found = (
        _with_unit(field, plain(words[-1]), title)
        if len(words) > 1 and field in QUANTITIES
        else None
    )
    if field.startswith("gain") and words and plain(words[-1]) == "db":
        return read_title(f"{field} db")
    return found if found and found.unit else None


def _with_unit(field: str, unit: str, title: str) -> Title | None:
    units = QUANTITIES[field].units
    unit = unit if unit in units else unit.removeprefix("in")
    if field == "data_bits" and unit in ("b", "kb", "mb", "gb"):
        letters = re.sub(r"[\W_]", "", title)[-len(unit) :]  # Their case tells bits from bytes.
        word = "byte" if letters[-1] == "B" else "bit" if letters[0].isupper() else None
        if word is None:
            return Title(field, unit, None)
        return Title(field, unit[:-1] + word, units[unit[:-1] + word])
    return Title(field, unit, units.get(unit)) if unit in units or not unit else None


def spellings_for(title: Title) -> list[str]:
    """Titles that would settle a missing or ambiguous unit. None of them changes a stated one."""
    if title.is_gain:
        number = title.field.removeprefix("gain")
        return [f"gain_db{number}"] if title.unit else [title.field, f"gain_db{number}"]
    quantity = QUANTITIES[title.field]
    units = [title.unit] if title.convert else quantity.offered
    if title.unit and not title.convert:
        units = [f"{title.unit[:-1]}bytes", f"{title.unit[:-1]}bits"]
    return [f"{quantity.stem}_{unit}".rstrip("_") for unit in units]


def misspelt(title: str) -> Title | None:
    """What an unknown title was probably meant to be."""
    key = plain(title)
    numbered = re.fullmatch(r"(\D+)(\d{1,6})(db)?", key)
    if numbered and difflib.get_close_matches(numbered[1], ["gain", "gaindb"], cutoff=0.75):
        unit = "db" if "db" in key else ""
        return read_title(f"gain {numbered[2]} {unit}")
    for field in ("data_bits", "deadline_s", "max_power_w", "circuit_power_w"):
        quantity = QUANTITIES[field]
        stem = plain(quantity.stem)
        spellings = [stem + plain(unit) for unit in ("", *quantity.offered)]
        if key.startswith(stem) or difflib.get_close_matches(key, spellings, cutoff=0.8):
            return unit_at_end(field, title) or Title(field, "", None)
    return None


def hinted_field(title: str) -> str | None:
    """The field that an unknown title hints at, if that is a gain, a position or an arrival."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title[:200]))
    words = re.findall(r"\d+|[^\W\d_]+", spaced.casefold())
    for field, (pattern, spellings) in _HINTS.items():
        if re.search(pattern, " ".join(words)):
            return field
        for word in (*words, "".join(words)):
            alike = [known for known in spellings.split() if known[0] == word[:1]]
            if word.startswith(tuple(alike)) or difflib.get_close_matches(word, alike, cutoff=0.8):
                return field
    return None
