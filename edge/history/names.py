"""What a column's English or Swedish name says of its content."""

import re
import unicodedata

from edge.history.hints import Unit

_UNITS: dict[str, Unit] = {
    "kwh": "kWh",
    "wh": "Wh",
    "mwh": "MWh",
    "kw": "kW",
    "w": "W",
    "watt": "W",
    "watts": "W",
}


def _any_of(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"\b({alternatives})\b")


# A dot stands for a Swedish letter, which an old code page may have garbled.
TIME = _any_of(
    "time|timestamp|datetime|date|last changed|last updated|start|from|end|hours?|period|utc|unix|epoch|mtu|"
    "tid|tidpunkt|tidsst.{0,2}mpel|datum|datumtid|klockslag|timme|starttid|sluttid|fr.{0,2}n"
)
END = _any_of("end|ending|to|until|till|slut|sluttid")
HEAT_PUMP = _any_of(r"heat ?pump|hp|ashp|gshp|vp|\w*v.{0,2}rmepump\w*")
PHASE = _any_of("(?:phase|fas|l) ?[123abc]")
COUNTER = _any_of(r"counter|cumulative|reading|lifetime|m.{0,2}tarst\w+|ackumulerad|r.{0,2}knare")
PER_INTERVAL = _any_of("per (hour|interval|timme|kvart)|interval|hourly|delta|timv.{0,2}rde")
CONSUMPTION = _any_of(r"consumption|consumed|usage|use|\w*f.{0,2}rbrukning|\w*anv.{0,2}ndning")
POWER = _any_of(r"power|elec|(el)?effekt|medeleffekt|effektuttag")
ENERGY = _any_of(r"energy|(el)?energi|meter|elm.{0,2}tare|m.{0,2}tarst\w+")
FAHRENHEIT = _any_of("f|degf|fahrenheit")
_ELECTRIC = _any_of(r"elec\w*|el|input|consum\w+|tillf.{0,2}rd|\w*f.{0,2}rbrukning")
_HEAT = _any_of("heat(?! ?pump)|heating|thermal|output|v.{0,2}rme|avgiven")
_NOT_OUR_POWER = _any_of(
    r"reverse|reactive|reaktiv|apparent|factor|export\w*|returned|produ\w+|generat\w+|solar|pv|sol\w*|battery|"
    r"price|cost|\w*pris|kostnad|eur|sek|.{0,2}re kwh|m2|irradian\w+|limit|max|min$|setpoint|forecast|cop|"
    r"house|household|hush\w+|grid|hz|frequency|frekvens|a$|v$|voltage|status|mode|temp\w*"
)
_OUTDOOR = _any_of(
    r"outdoors?|outside|ambient|external|ute|utomhus\w*|utetemp\w*|utegivare|lufttemp\w*|^air temp\w*|"
    "bt1|temperature 2m|t2m|(temp|t) out|out temp"
)
_INDOOR = _any_of(r"indoors?|inside|room|inne|inomhus\w*|innetemp\w*|rum|rumstemp\w*|rumsgivare|bt50")
_NOT_AIR = _any_of(
    r"humidity|rh|\w*fukt\w*|wind|pressure|dew\w*|set\w*|target|b.{0,2}rv.{0,2}rde|max|min|fan|coil|unit|"
    "flow|supply|return|water|quality|co2|lux|illuminance|battery|hz|w|kw|kwh|power|energy"
)
_BARE_TEMPERATURE = re.compile(r"(sensor )?(temp|temperature?)( (deg ?)?(c|f|celsius|fahrenheit))?")


def words(name: str) -> str:
    """In lower case, without accents, soft hyphens or punctuation: "heatpump_outsideT" has three."""
    # First keep the kilo of "K Wh" and "powerkW" with its unit.
    name = re.sub(r"(?<![^\W_])[Kk][ _](?=[Ww]h?\b)|k(?=Wh?\b)", " k", name)
    plain = unicodedata.normalize("NFKD", re.sub("(?<=[a-z]{2})(?=[A-Z])|º", " ", name))
    plain = re.sub("[\u0300-\u036f\u00ad\u200b]", "", plain)
    return " ".join(re.findall("[a-z0-9]+", plain.casefold()))


def unit_in(name: str) -> Unit | None:
    return next((_UNITS[word] for word in reversed(words(name).split()) if word in _UNITS), None)


def is_power(name: str) -> bool:
    """Electric power or energy that could be the heat pump's."""
    said = words(name)
    if _NOT_OUR_POWER.search(PHASE.sub("", said)) or (_HEAT.search(said) and not _ELECTRIC.search(said)):
        return False
    return bool(unit_in(name) or POWER.search(said) or ENERGY.search(said) or CONSUMPTION.search(said))


def is_outdoor(name: str) -> bool:
    return bool(_OUTDOOR.search(words(name))) and not _NOT_AIR.search(words(name))


def is_indoor(name: str) -> bool:
    return bool(_INDOOR.search(words(name))) and not _NOT_AIR.search(words(name))


def is_bare_temperature(name: str) -> bool:
    return bool(_BARE_TEMPERATURE.fullmatch(words(name)))
