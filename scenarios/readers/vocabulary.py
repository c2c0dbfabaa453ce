"""The words that column names use, in English and the other large European and East Asian languages."""

import re
import unicodedata


def folded(text: str) -> str:
    """Lower case without accents."""
    bare = "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))
    return unicodedata.normalize("NFC", bare).casefold().replace("ø", "o").replace("ł", "l")


def words_of(name: str) -> list[str]:
    """'startTime', 'START_TIME' and 'Start time' all give ['start', 'time']."""
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


class Words:
    """Words with one meaning. One that starts with * may be part of a compound, or span several words."""

    def __init__(self, words: str) -> None:
        listed = folded(words).split()
        self._whole = {word for word in listed if not word.startswith("*")}
        self._parts = [word[1:] for word in listed if word.startswith("*")]

    def found_in(self, name: str) -> bool:
        words = words_of(name)
        # A part that spans words starts where one does: "plug in" holds *plugin, but "time index" no *eind.
        return not self._whole.isdisjoint(words) or any(
            part in word or "".join(words[at : at + 4]).startswith(part)
            for at, word in enumerate(words)
            for part in self._parts
        )

    def is_all_of(self, name: str) -> bool:
        return "".join(words_of(re.sub(r"[(\[].*", "", name))) in self._whole


TIME = Words(
    "*time *date *zeit *datum *fecha *tijd *tidspunkt ts dt epoch unix utc gmt data dato dia day jour tag "
    "hora hour hr heure ora uur tid czas cas aika klo *horodat *врем *дата *时间 *時間 *時刻 *日時 *日期 "
    "*일시 *시간"
)
ZONE = Words("*timezone *zeitzone *fuseau *zonahoraria *tijdzone *tidssone *fusoorario tz")
START = Words(
    "*start *begin from created von ab *anfang debut *inicio desde inizio van fra fran alku od *poczat "
    "*начал *开始 *開始 *시작"
)
END = Words(
    "end ends ended ending *endtime *enddate *endzahler *stop *finish to until he ende *zeitende "
    "*intervallende *ladeende *endzeit beendet bis fin fim hasta fine *eind *slutt slut loppu *koniec *конец "
    "*окончан *结束 *終了 *종료"
)
PLUG_IN = Words(
    "*plugin *pluggedin *arriv connect connected connection *connecttime *ankunft *eingesteckt *llegada "
    "*aankomst *ankomst *chegada entry"
)
PLUG_OUT = Words(
    "*plugout *pluggedout *unplug *disconnect *depart *abfahrt *ausgesteckt *salida *vertrek *partenza "
    "*saida exit"
)
BOOKKEEPING = Words("*modified *update *revis *requested *donecharging *expir *invoice *export *payment")
DURATION = Words(
    "*duration *dauer *duree *duracion *durata *duracao duur *varighet stay *dwell *length *时长"
)
PLUGGED = Words("*connected *plug *park *total stay *dwell *session *standzeit")
CHARGING = Words("*charg *lade *laad *carga *ricarica")

YEAR = Words("year yr yyyy jahr annee an ano anno jaar ar rok vuosi год 年")
MONTH = Words("month mo mon monat mois mes mese maand maned manad miesiac месяц 月")
DAY = Words("day dy dd tag jour dia giorno dag dzien день 日")
DAY_OF_YEAR = Words("doy dayofyear yday jday julianday")
HOUR = Words(
    "hour hours hr hh h he hourending hourend hourbeginning hourofday hrend stunde heure hora ora uur time "
    "timme godzina час 時"
)
MINUTE = Words("minute min mn minuto minuut minutt minuta минута 分")
PERIOD = Words("period periode periodo interval intervall settlementperiod tradingperiod slot")

ENERGY = Words(
    "*energ *kwh *consum *consom *verbrauch *verbruik *forbruk *lademenge *delivered *энерг *电量 *電力量 "
    "*충전량"
)
DELIVERED = Words("*consum *delivered *charged *geladen *lademenge *energ")
LOAD = Words(
    "load loads pload *demand *consum *power *energ usage *last *leistung *verbrauch *consom *bezug "
    "*puissance charge *potencia carga *potenza carico *vermogen *verbruik *belasting *forbruk *forbrug "
    "*forbrukning effekt *kulutus moc *zuzycie *нагрузк *мощност *потреблен *负荷 *功率 *需要 *電力 *부하"
)
GENERATION = Words(
    "pv *solar *solaire *generat *produc *produk *produz *yield *erzeug *ertrag *einspeis *opwek *export "
    "*photovolt *fotovolt *发电 *発電"
)
POWER = Words("*power *leistung *puissance *potencia *potenza *vermogen *output *energ pac *功率")
HORIZONTAL = Words(
    "ghi *globalhoriz *globalstrahl *globalestraling *globalrad *globalirr *shortwave *swdwn *全天"
)
TILTED = Words("poa gti *planeofarray *tilted *inplane")
IRRADIANCE = Words(
    "*irrad *radia *solarrad *strahlung *straling *stralning *rayonnement *ensoleill *irraggia *insolation "
    "*pyranom *радиац *日射 *辐照 *辐射 *일사"
)
PART_OF_SUNLIGHT = Words(
    "dni dhi gni bni bhi etr etrn toa lwd uv *diffus *difus *direct *direkt *beam *clear clrsky cs "
    "*extraterr *longwave *reflect *illum"
)
LABEL = Words("id no nr num number index idx unnamed row record *serial code port connector outlet socket")
TOTAL = Words(
    "*total *totaal sum summe summa suma somme somma gesamt average mean mittel max min *итог *合计 *合計"
)
METER = Words("meter counter *reading register *zahlerstand *meterstand *compteur *malerstand")
RUNNING = Words("*cumul *kumul *today *total *gesamt *lifetime")
# Columns in the right unit that are seldom the ones wanted, where a file has others too.
SECONDARY = Words(
    "min max minimum maximum peak std *apparent *schein kva mva *returned *export *interchange *residual "
    "*batter *akku dc ppv today lcl ucl counter *zahlerstand *meterstand"
)
OTHER_QUANTITY = Words(
    "*flag *quality qn *status *source *uncert temp *temperat "
    "*humid *feucht wind *windspeed *pressure *precip rain *zenith *azimuth *albedo *latitude *longitude lat "
    "lon *voltage *spannung *tension volt volts *current amps *frequen hz *price *preis *prix *precio *cost "
    "*kosten fee *dollar usd eur gbp *tariff *reactiv *blind qload q var kvar mvar kvarh varh *powerfactor "
    "pf soc *saving *emission *weekday *requested *capacity *forecast *prognos *prevision *prevista"
)
UNIT = Words("unit units uom einheit unite unidad unita eenheid enhet unitofmeasure")

_MONTHS = (
    "january januar janner janvier janv enero ene gennaio gen januari janeiro",
    "february februar fevrier fevr febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet juil julio luglio julho",
    "august aout agosto augustus augusti",
    "september sept septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
MONTH_NAMES = {
    spelling: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"  # June or July
}
