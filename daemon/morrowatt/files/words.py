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
    """A set of words; `*` stands for any letters, and `_` for a space."""

    def __init__(self, words: str) -> None:
        choices = "|".join(unicodedata.normalize("NFKD", words).split())
        choices = choices.replace("*", r"[^\W\d]*").replace("_", " ")
        self._pattern = re.compile(rf"\b(?:{choices})\b")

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
UNIT = Words("unit units uom unite *einheit eenheid *enhe* unida* unita yksikko* jednost*")
YEAR = Words("year yr yyyy jahr jaar annee ano anno")
MONTH = Words("month mo monat maand mois mes mese")
DAY = Words("day dy tag dag jour dia giorno")
MINUTE = Words("minute minutes minuto minuut")
ZONE = Words("zone timezone zeitzone tz offset")

LOAD = Words(
    "load *demand consum* usage use used import* offtake afname *verbruik* levering *verbrauch* "
    "*bezug* last netzlast lastgang consomm* soutirage prelievo prelevata forbru* kulutus "
    "zuzycie pobor spotreba delivered forbrukning tuketim fogyasztas потреблени* нагрузка "
    "*実績* *需要* *使用量* *负荷* *負荷* *用电* *用電* *사용량* *수요*"
)
VALUE = Words(
    "value* val state reading* read volume* volum quantity amount mean power energy *wert* menge "
    "*leistung energie waarde vermogen valeur puissance valor valore energia potencia potenza "
    "maara verdi mengde maengde mængde"
)
QUALIFIER = Words(
    "total actual active real net system site grid electric* metered measured interval average "
    "avg global in gesamt totale registado ativa activa"
)
FED_IN = Words(
    "export* inject* injec* return* generat* generac* produc* produk* solar pv feed teruglever* "
    "*einspeis* *erzeug* vertid* excedent* immissione immessa tuotanto "
    "received *太陽光* *発電* *发电*"
)
NOT_THE_LOAD = Words(
    "forecast* predict* prognos* prevision* residual* reactiv* reativ* blind* apparent *varh kvar "
    "min minimum max maximum peak price* cost* preis* kosten prix prijs precio voltage current "
    "frequency co *予測* *予想* *预测* *供給力*"
)
COUNTER = Words("counter cumul* kumul* odometer zahlerstand meterstand* index")
SERIES_NAME = Words(
    "entity statistic sensor device field measurement series channel meter mprn mpan nmi ean cups "
    "prm zahlpunkt site building"
)
IDENTIFIER = Words("id nr no number serial code table index unnamed status quality flag")
DATA_TYPE = Words("analog digital counter float double integer int long numeric decimal real")
REMARK = Words(
    "*status* qualit* kvalit* flag* note* remark* comment* opmerking* bemerkung* estimat* valid* "
    "version revis* method* metodo source file sheet section"
)

# The longer of two names that begin alike comes first.
WEATHER = {
    "temperature": Words(
        "temperatur* temperatuur temp tempc *lufttemperatur au*entemperatur buitentemperatuur "
        "ut*temperatur udetemperatur *lampotila teplota homerseklet s.cakl.k dry_?bulb "
        "температура 気温 外気温 气温 氣溫 温度 기온"
    ),
    "humidity": Words(
        "humidity rh *feuchte *feuchtigkeit *vochtigheid humidite humedad umidita h?umidade "
        "*fuktighet *fugtighed *kosteus wilgotnosc vlhkost влажность 湿度 相对湿度 습도"
    ),
    "wind_speed": Words(
        "wind_?speed windgeschwindigkeit windsnelheid vitesse_(?:du_)?vent "
        "velocidade?_(?:del?_|do_)?vi?ento velocita_(?:del_)?vento vindhastighe[dt] tuulen_nopeus "
        "predkosc_wiatru rychlost_vetru скорость_ветра 風速 风速 풍속"
    ),
    "irradiance": Words(
        "irradian* ghi radiation (?:global|sonnen|solar)(?:ein)?strahlung einstrahlung "
        "(?:zonne|global)?straling globalstralning rayonnement radiacion radiacao irraggiamento "
        "radiazione naslonecznienie 日射量 辐照度 일사량"
    ),
    "precipitation": Words(
        "precipitations? precip rain rainfall niederschlag* neerslag pluie precipitacion lluvia "
        "precipitacao precipitazion[ei] pioggia nedbør nederbord sademaara opady srazky осадки "
        "降水量 강수량"
    ),
}
OUTDOORS = Words(
    "outdoor outside ambient air aussen buiten exterieure? exterior esterna relative? relativa rel "
    "relatieve mean average avg global globale horizontal solar solaire solare shortwave weather"
)
FORECAST = Words("forecast prognose vorhersage prevision previsione verwachting")
