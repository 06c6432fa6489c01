"""NARP's cards: their columns, and the headers that they go by."""

from gpu_narp.formats.tables.table import Columns


def _card(*columns: str, has_tail: bool = False) -> Columns:
    """Each column is its usual header and then the other spellings, joined by bars."""
    spellings = {column.split("|")[0]: tuple(column.split("|")[1:]) for column in columns}
    return Columns(spellings, [name for name in spellings if name != "SN"], has_tail, is_lenient=True)


SERIAL = "SN|serial|serial number|no"
UNIT_NAME = "NAME|un name|unit name|unit"
FROM, TO = "FROM AREA|from", "TO AREA|to"
LINE = "LINE NUMBER|line|line no|line num"

CARDS = {
    "ZZMC": _card(
        "SEED",
        "LS",
        *(f"W{season}|end wk{season}|end week {season}|wk{season}|iw{season}" for season in "123"),
        *("WHERE|kwhere", "WHEN|kvwhen", "KVS|kvstat", "KVT|kvtype", "KVL|kvloc", "CVT|cvtest", "FIN", "STEP", "FREQ"),
        *("MAXE", "II", "IJ", "IR", "IN", "D", "M"),
    ),
    "ZZLD": _card(
        SERIAL,
        "AREA NAME|area|name",
        "PEAK|peak mw|peak load",
        "LFU",
        "OUTAGE BEG WK|outage window beg wk|outage beg week|outage begin week",
        "OUTAGE END WK|outage window end wk|outage end week",
        "FORBIDDEN BEG WK|forbidden period beg wk|forbidden beg week|forbidden begin week",
        "FORBIDDEN END WK|forbidden period end wk|forbidden end week",
        "SUM OF FLOWS CONSTRAINT|sum of flows|sum of flows limit",
    ),
    "ZZUD": _card(
        *(SERIAL, UNIT_NAME, "LOC|area|location", "CAP1", "CAP2", "CAP3", "CAP4", "DFOR", "FOR", "DER", "P/A"),
        *("B1", "D1", "B2", "D2"),
    ),
    "ZZFC": _card(SERIAL, FROM, TO, "BEG DAY|first day|begin day", "END DAY|last day", "MW|contract mw|contract"),
    "ZZOD": _card(SERIAL, UNIT_NAME, has_tail=True),
    "ZZTD": _card(SERIAL, LINE, FROM, TO, has_tail=True),
    "ZZDD": _card(SERIAL, LINE, "UNIT1", "UNIT2", "UNIT3", "UNIT4", "FORWARD", "BACKWARD|reverse"),
}

# The column that a field of the study comes from, for messages.
SETTINGS_COLUMNS = {
    "seed": "SEED",
    "season_end_weeks": "W1",
    "season_end_weeks.1": "W2",
    "season_end_weeks.2": "W3",
    "convergence.tolerance": "CVT",
    "convergence.max_years": "FIN",
    "convergence.area": "KVL",
    "reporting.eue_histogram_max_mwh": "MAXE",
    "reporting.checkpoint_years": "IN",
}
AREA_COLUMNS = {
    "name": "AREA NAME",
    "load_mw": "PEAK",
    "forecast_uncertainty_pct": "LFU",
    "maintenance_window": "OUTAGE BEG WK",
    "maintenance_window.1": "OUTAGE END WK",
    "forbidden_weeks": "FORBIDDEN BEG WK",
    "forbidden_weeks.1": "FORBIDDEN END WK",
    "net_flow_limit_mw": "SUM OF FLOWS CONSTRAINT",
}
UNIT_COLUMNS = {
    "name": "NAME",
    "plant": "NAME",
    "area": "LOC",
    **{f"seasonal_capacity_mw.{season}": f"CAP{season + 1}" for season in range(4)},
    "derated_rate": "DFOR",
    "forced_outage_rate": "FOR",
    "derating_pct": "DER",
}
CONTRACT_COLUMNS = {
    "from_area": "FROM AREA",
    "to_area": "TO AREA",
    "first_day": "BEG DAY",
    "last_day": "END DAY",
    "power_mw": "MW",
}
STATE_FIELDS = {"admittance": "ADM", "forward_mw": "CAP", "reverse_mw": "CAPR", "probability": "PROB"}
TIE_COLUMNS = {
    "name": "LINE NUMBER",
    "from_area": "FROM AREA",
    "to_area": "TO AREA",
    "states": "PROB",
    **{
        f"states.{at}.{field}": f"{label} of state {at + 1}" for at in range(6) for field, label in STATE_FIELDS.items()
    },
}
DERATING_COLUMNS = {"tie": "LINE NUMBER", "units": "UNIT1", "forward_factor": "FORWARD", "reverse_factor": "BACKWARD"}
