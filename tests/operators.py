"""Load files in the forms that system operators publish, made up for the tests."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

HOUR = timedelta(hours=1)
SPRING, AUTUMN = (
    {"US": datetime(2030, 3, 9), "EU": datetime(2030, 3, 30)},
    {"US": datetime(2030, 11, 2), "EU": datetime(2030, 10, 26)},
)


def moments(first_day, zone, days=3, step=HOUR):
    """The start of each real step of some local days."""
    start, end = ((first_day + timedelta(days=at)).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for at in (0, days))
    return [(start + at * step).astimezone(ZoneInfo(zone)) for at in range((end - start) // step)]


def utc(moment):
    return moment.astimezone(UTC)


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


# Each gives the text of a file in which the load of Vale is 100, 101, 102 and so on.
def ercot(times):
    rows = (f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold},7,{100 + at},107" for at, t in enumerate(times))
    return table("Hour Ending,COAST,Vale,ERCOT", rows)


def pjm(times):
    def spelt(t):
        return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:00:00 {t:%p}"

    rows = (
        f"{spelt(utc(t))},{spelt(t)},RFC,{zone},{area},{load},True"
        for at, t in enumerate(times)
        for zone, area, load in (("AE", "Bay", 5), ("AE", "Vale", 100 + at), ("BC", "Isle", 6))
    )
    return table("datetime_beginning_utc,datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified", rows)


def caiso(times):
    rows = (f"{t + HOUR * (t.hour == 23):%m/%d/%Y},{t.hour + 1},{100 + at}" for at, t in enumerate(times))
    return table("Date,HE,Vale", rows)


def entsoe(times):
    rows, step = [], times[1] - times[0]

    def add(start, load):
        rows.append(f'"{start:%d.%m.%Y %H:%M} - {start + step:%d.%m.%Y %H:%M}","{"N/A" if load else ""}","{load}"')

    for at, (before, t) in enumerate(zip([times[0], *times], times, strict=False)):
        for skipped in range(HOUR // step if t.utcoffset() > before.utcoffset() else 0):
            add(before + (skipped + 1) * step, "")
        add(t, 100 + at)
    return table('"Time (CET/CEST)","Day-ahead forecast","Vale"', rows)


def eia(times):
    rows = [f"{utc(t):%Y-%m-%d %H:%M:%S},{100 + at},OKAY" for at, t in enumerate(times)]
    return table("date_time,Vale,category", reversed(rows))


def opsd(times):
    rows = (f"{utc(t):%Y-%m-%dT%H:%M:%SZ},{t:%Y-%m-%dT%H:%M:%S%z},,{100 + at}" for at, t in enumerate(times))
    return table("utc_timestamp,cet_cest_timestamp,AT_price,Vale", rows)


def neso(times):
    def period(t):
        return 1 + (utc(t) - utc(t.replace(hour=0, minute=0, fold=0))) // timedelta(minutes=30)

    rows = (f"{t:%d-%b-%Y},{period(t)},{100 + at},0".upper() for at, t in enumerate(times))
    return table("SETTLEMENT_DATE,SETTLEMENT_PERIOD,Vale,PUMP_STORAGE_PUMPING", rows)


def gmlc(times):
    step = times[1] - times[0]
    rows = (f"{t.year},{t.month},{t.day},{1 + at % (24 * HOUR // step)},{100 + at}" for at, t in enumerate(times))
    return table("Year,Month,Day,Period,Vale", rows)


def day_rows(times):
    rows = (
        f"{t.year},{t.month},{t.day}," + ",".join(str(100 + 24 * day + at) for at in range(24))
        for day, t in enumerate(times[::24])
    )
    return table("Year,Month,Day," + ",".join(map(str, range(1, 25))), rows)


def smard(times):
    step = times[1] - times[0]
    rows = (
        f"{t:%d.%m.%Y;%H:%M};{t + step:%H:%M};" + f"{(100 + at) * (step / HOUR):.2f};-".replace(".", ",")
        for at, t in enumerate(times)
    )
    return table("Datum;Anfang;Ende;Vale [MWh];Pumpspeicher [MWh]", rows)


def iso_ne(times):
    rows = (f"{t:%Y-%m-%d},{t.hour + 1:02}{'X' * t.fold},55,{100 + at}" for at, t in enumerate(times))
    return table("Date,Hr_End,DA_Demand,Vale", rows)


def rte(times):
    rows = [f"France\tTemps réel\t{t:%Y-%m-%d\t%H:%M}\t{100 + at}\t90\t" for at, t in enumerate(times)]
    later = [times[-1] + at * (times[1] - times[0]) for at in range(1, 9)]
    rows += [f"France\tTemps réel\t{t:%Y-%m-%d\t%H:%M}\t\t90\t" for t in later]
    return table("Périmètre\tNature\tDate\tHeures\tVale\tPrévision J-1", [*rows, "Ces données sont sans garantie."])


def nyiso(times):
    stamps = [(t, 100 + at) for at, t in enumerate(times)]
    stamps.insert(7, (times[6] + timedelta(seconds=133), 999))
    rows = (
        f'"{t:%m/%d/%Y %H:%M:%S}","{t:%Z}","{zone}",{number},{mw}'
        for t, load in stamps
        for zone, number, mw in (("Bay", 61757, 5), ("Vale", 61754, load))
    )
    return table('"Time Stamp","Time Zone","Name","PTID","Load"', rows)


def ninja(times):
    title = "# A made-up site\n# Units: time in UTC, local_time in Europe/Berlin, Vale in kW\n"
    rows = (f"{utc(t):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{1000 * (100 + at)}" for at, t in enumerate(times))
    return title + table("time,local_time,Vale", rows)


def ferc_714(times):
    days = {}
    for at, t in enumerate(times):
        days.setdefault(t.date(), []).append(100 + at)
    hours = [f"hour{hour:02}" for hour in range(1, 26)]
    rows = []
    for day, loads in days.items():
        loads = [*loads[:2], 0, *loads[2:]] if len(loads) == 23 else loads
        cells = [*loads, 0][:25]
        rows.append(f"7,{day.year},{day:%m/%d/%Y} 0:00:00,EST," + ",".join(map(str, cells + [0] * 25)))
    return table(",".join(["respondent_id,report_yr,plan_date,timezone", *hours, *(f"{h}_f" for h in hours)]), rows)


def eraa_columns(times, years):
    rows = (f"{t:%d.%m.},{t.hour + 1}," + ",".join(str(year + at) for year in years) for at, t in enumerate(times))
    return table("Date,Hour," + ",".join(map(str, years)), rows)


def eraa_blocks(times, years):
    rows = (f"{year},{t.month},{t.day},{t.hour + 1},{year + at}" for year in years for at, t in enumerate(times))
    return table("climatic_year,month,day,hour,Vale", rows)


def write_study(folder, settings="", areas="name\nVale", units="name,area,capacity_mw", **tables):
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(f"format_version = 1\n{settings}")
    for name, content in {"areas": areas, "units": units, **tables}.items():
        (folder / f"{name}.csv").write_text(content)
    return folder


def write_operators_study(folder):
    """Every area has its load in another form."""
    autumn, summer = moments(AUTUMN["US"], "America/New_York"), moments(datetime(2030, 11, 1), "UTC", 5)
    files = {
        "ercot": ercot(autumn),
        "pjm": pjm(autumn),
        "entsoe": entsoe(summer),
        "days": day_rows(summer),
        "gmlc": gmlc(summer),
    }
    areas = table("name,load", (f"{name},{name}.csv{':Vale' * (name != 'days')}" for name in files))
    return write_study(
        folder, '[files]\ntime_zone = "America/New_York"\n[tables.units]\nunused = ["x"]', areas, **files
    )
