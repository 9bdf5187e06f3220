"""Numbers with units, as people type them: 10min, 760 kB, 1176.45MHz."""

import math
import re
from decimal import Decimal

from qdg.errors import InputError


def _spellings(*rows: tuple[str, str]) -> dict[str, Decimal]:
    return {name: Decimal(factor) for factor, names in rows for name in names.split()}


# Letter case is ignored: nobody here means millihertz or megaseconds.
_FACTORS = {
    "s": _spellings(
        ("1e-9", "ns"),
        ("1e-6", "us µs μs"),
        ("1e-3", "ms msec millisecond milliseconds"),
        ("1", "s sec secs second seconds"),
        ("60", "m min mins minute minutes"),
        ("3600", "h hr hrs hour hours"),
        ("86400", "d day days"),
    ),
    "Hz": _spellings(
        ("1", "hz sps s/s"),
        ("1e3", "k khz ksps ks/s"),
        ("1e6", "m mhz msps ms/s"),
        ("1e9", "g ghz"),
    ),
    "B": _spellings(
        ("1", "b byte bytes"),
        ("1e3", "k kb kbyte kbytes"),
        ("1e6", "m mb mbyte mbytes"),
        ("1e9", "g gb gbyte gbytes"),
        ("1024", "kib"),
        ("1048576", "mib"),
        ("1073741824", "gib"),
    ),
    "m": _spellings(
        ("1e-3", "mm"),
        ("1e-2", "cm"),
        ("0.3048", "ft"),
        ("1", "m metre metres meter meters"),
        ("1e3", "km"),
    ),
    "m/s": _spellings(
        ("1", "m/s"), (repr(1 / 3.6), "km/h kph"), (repr(1852 / 3600), "kn kt knots")
    ),
    "bit/s": _spellings(
        ("1", "bit/s bps"),
        ("1e3", "k kbit/s kbps"),
        ("1e6", "m mbit/s mbps"),
        ("1e9", "gbit/s gbps"),
    ),
    "dB": _spellings(("1", "db")),
    "deg": _spellings(("1", "deg ° º degree degrees"), (repr(math.degrees(1)), "rad")),
    "W": _spellings(("1e-6", "uw µw μw"), ("1e-3", "mw"), ("1", "w watt watts"), ("1e3", "kw")),
}
_DECIBEL_WATTS = {"dbw": 0, "dbm": -30}
_PRINTED = {
    "s": ("us", "ms", "s", "min", "h", "d"),
    "Hz": ("Hz", "kHz", "MHz", "GHz"),
    "B": ("B", "kB", "MB", "GB"),
    "m": ("m", "km"),
    "m/s": ("m/s",),
    "bit/s": ("bit/s", "kbit/s", "Mbit/s"),
    "dB": ("dB",),
    "deg": ("deg",),
    "W": ("mW", "W", "kW"),
}
_TERM = re.compile(
    r" ?((?:[0-9]|[.,][0-9])(?:[0-9.,_']| (?=[0-9]{3}(?![0-9])))*(?:e[-+]?[0-9]{1,3}(?![0-9]))?)"
    r" ?([^-+0-9 .,]*)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_CLOCK = re.compile(r"([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_MAX_LENGTH = 80


def parse_quantity(text: str, unit: str) -> float:
    """The value in `unit`, which a bare number is taken to have. Durations add up: 1h30min."""
    plain = " ".join(text.replace("−", "-").lower().split())
    sign, plain = (-1 if plain.startswith("-") else 1), re.sub(r"^[-+]", "", plain)
    if unit == "s" and (clock := _CLOCK.fullmatch(plain)):
        plain = "{}h{}min{}s".format(*clock.groups())
    if unit == "W" and re.search(r"(?<![a-zA-Z])MW", text):
        raise InputError(f"{text[:_MAX_LENGTH]!r} could be megawatts or milliwatts: use kW or mW")
    terms = _terms(plain)
    if len(terms) == 1 and unit == "W" and terms[0][1] in _DECIBEL_WATTS:
        level_db = sign * float(_number(*terms[0], unit)) + _DECIBEL_WATTS[terms[0][1]]
        value = 10 ** (level_db / 10) if level_db < 3000 else math.inf
    else:
        factors = _FACTORS[unit] | ({"": Decimal(1)} if len(terms) == 1 else {})
        fits = len(terms) == 1 or (terms and unit == "s")
        known = fits and all(name in factors for _, name in terms)
        values = (_number(digits, name, unit) * factors[name] for digits, name in terms)
        value = sign * float(sum(values)) if known else math.nan
    if not math.isfinite(value):
        raise InputError(
            f"{text[:_MAX_LENGTH]!r} is not a quantity in {unit}: "
            f"write a number, alone or with one of {', '.join(_PRINTED[unit])}"
        )
    return value


def parse_coordinate_deg(text: str, hemispheres: str) -> float:
    """Degrees with a sign or a hemisphere letter: -33.9, 33.9S, 33.9° S or S 33.9.

    `hemispheres` is "NS" for a latitude and "EW" for a longitude.
    """
    plain, letter = text.strip().upper(), f"[{hemispheres}]"
    match = re.fullmatch(rf"(?P<angle>[0-9.].*?) ?(?P<side>{letter})(?<!DEGREES)(?<!DEGREE)", plain)
    match = match or re.fullmatch(rf"(?P<side>{letter}) ?(?P<angle>[0-9.].*)", plain)
    if match is None:
        return parse_quantity(text, "deg")
    return parse_quantity(match["angle"], "deg") * (-1 if match["side"] in "SW" else 1)


def format_quantity(value: float, unit: str) -> str:
    """Six figures at most, in the largest unit that the value fills."""
    scales = [(float(_FACTORS[unit][name.lower()]), name) for name in _PRINTED[unit]]
    filled = [scale for scale in scales if abs(value) >= scale[0]]
    if unit == "s":
        # 90 s reads better than 1.5 min, and 10 min better than 600 s.
        filled = [s for s in filled if s[0] <= 1 or abs(value) >= 2 * s[0] or abs(value) == s[0]]
    if unit == "Hz":
        # Carriers are known by their megahertz.
        filled = [scale for scale in filled if scale[0] < 1e9 or abs(value) >= 1e10]
    factor, name = filled[-1] if filled else (1.0, unit)
    return f"{value / factor:.6g} {name}"


def _terms(plain: str) -> list[tuple[str, str]]:
    """The digits and the unit's name of each term, or nothing if any text is left over."""
    terms, position = [], 0
    while len(plain) <= _MAX_LENGTH and (term := _TERM.match(plain, position)):
        terms.append((term[1], term[2]))
        position = term.end()
    return terms if position == len(plain) else []


def _number(typed: str, name: str, unit: str) -> Decimal:
    digits = re.sub("[_' ]", "", typed)
    if _GROUPED.fullmatch(digits):
        whole_bytes = unit == "B" and _FACTORS[unit].get(name, 1) == 1
        if digits.count(",") == 1 and "." not in digits and not whole_bytes:
            readings = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
            raise InputError(f"{typed!r} could be {readings}: write the one that you mean")
        digits = digits.replace(",", "")
    try:
        return Decimal(digits.replace(",", "."))
    except ArithmeticError:
        raise InputError(f"{typed!r} is not a number: write it like 1234.5") from None
