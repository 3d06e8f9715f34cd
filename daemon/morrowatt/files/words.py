"""What the words in column names mean, in the languages that utilities export in."""

import re
import unicodedata


def plain(text: str) -> str:
    """Return lower-case words without accents: 'ZählerStand_kWh' is 'zahler stand kwh'."""
    text = re.sub(r"(?i)(?<![a-z])[kmg]wh?(?![a-z])", lambda unit: unit[0].lower(), text[:200])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W\d_]+|\d+", letters.casefold()))


def bare(name: str) -> str:
    """Return the words of a name without its brackets and unit."""
    words = plain(re.sub(r"[(\[][^)\]]*[)\]]", " ", name[:200]))
    return re.sub(r"(^| )(in )?[kmg]?wh?\b", "", words).strip()


class Words:
    """A set of words; `*` stands for any letters."""

    def __init__(self, words: str) -> None:
        self._pattern = re.compile(rf"\b(?:{'|'.join(words.split()).replace('*', '[a-z]*')})\b")

    def occur_in(self, text: str) -> bool:
        return bool(self._pattern.search(plain(text)))

    def removed_from(self, words: str) -> str:
        return " ".join(self._pattern.sub(" ", words).split())


START = Words(
    "start* begin* from von ab van fra fran debut inicio inicial desde inizio dal od alku* hb"
)
END = Words("end ending ends ende endtime enddate until to bis tot til till eind* fin fim hasta "
            "fine do loppu* slut* he hourending")  # fmt: skip
TIME = Words(
    "*time* *date* day ts epoch unix* utc gmt datum* *zeit* tag tijd* tid tidspunkt dato dag "
    "horodat* heure* jour fecha hora* data giorno ora *aika czas cas changed updated hhmm"
)
PERIOD = Words(
    "*period* hour* hr he hb interval* slot block sp tp ptu isp quarter stunde uur heure hora ora "
    "time tunti godzina hodina"
)
HOUR = Words("hour* hr he hb stunde uur heure")
RECORD_KEEPING = Words("revis* creat* publi* registrer* registrat* modif* insert* download* bill*")
UNIT = Words("unit units uom unite *einheit eenheid enhe* unida* unita yksikko* jednost*")
YEAR = Words("year yr yyyy jahr jaar annee ano anno")
MONTH = Words("month mo monat maand mois mes mese")
DAY = Words("day dy tag dag jour dia giorno")
MINUTE = Words("minute minutes minuto minuut")
ZONE = Words("zone timezone zeitzone tz offset")

LOAD = Words(
    "load *demand consum* usage use used import* offtake afname *verbruik* levering *verbrauch* "
    "*bezug* last netzlast lastgang consomm* soutirage prelievo prelevata forbru* kulutus "
    "zuzycie pobor spotreba"
)
VALUE = Words(
    "value* val state reading* read volume* volum quantity amount mean power energy *wert* menge "
    "*leistung energie waarde vermogen valeur puissance valor valore energia potencia potenza "
    "maara verdi mengde maengde"
)
QUALIFIER = Words(
    "total actual active real net system site grid electric* metered measured interval average "
    "avg global in gesamt totale registado ativa activa"
)
FED_IN = Words(
    "export* inject* injec* return* generat* generac* produc* produk* solar pv feed teruglever* "
    "*einspeis* *erzeug* vertid* excedent* immissione immessa tuotanto"
)
NOT_THE_LOAD = Words(
    "forecast* predict* prognos* prevision* residual* reactiv* reativ* blind* apparent *varh kvar "
    "min minimum max maximum peak price* cost* preis* kosten prix prijs precio voltage current "
    "frequency co"
)
COUNTER = Words("counter cumul* kumul* odometer zahlerstand meterstand* index")
SERIES_NAME = Words(
    "entity statistic sensor device field measurement series channel meter mprn mpan nmi ean cups "
    "prm zahlpunkt site building"
)
IDENTIFIER = Words("id nr no number serial code table index unnamed status quality flag")
