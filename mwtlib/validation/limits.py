"""The largest input that mwtlib accepts. Each limit is far above real use."""

from mwtlib.wording import refuse

FILE_BYTES = 256_000_000
TABLE_BYTES = 32_000_000  # any table but wind.csv and profiles.csv
SETTINGS_BYTES = 100_000
LINE_CHARACTERS = 1_000_000
ID_CHARACTERS = 200
COLUMNS = 200
CURVE_POINTS = 1_000
CELLS = 30_000_000
WORKBOOK_CELLS = 2_000_000
SHEET_ROWS = 2**20  # Excel's own limit
MAGNITUDE = 1e12  # solvers take much larger numbers for infinity

PERIODS = 2_500
BUSES = 100_000
UNITS = 1_000
STOPS = 2_000
ROADS = 500_000
SCENARIOS = 20_000
SAMPLES_TO_REDUCE = 10_000  # the reduction holds the distance between every two samples
WIND_VALUES = 5_000_000
SEARCHED_NODES = 150_000_000  # stops x road nodes; such a case loads, but is not routed
CLOSURE_STEPS = 1_000_000_000  # periods x stops x links that close x (stops + those links)

ROWS = {"microgrids": 1_000, "profiles": 1_000 * PERIODS, "wind": WIND_VALUES, "fleet": UNITS}
ROWS |= {"buses": BUSES, "lines": BUSES, "damage": BUSES, "hydrogen": 10_000}
ROWS |= {"roads": ROADS, "nodes": ROADS, "stops": STOPS, "sites": 10_000}

# Each size may be in range while their product is not.
PRODUCTS = {
    ("scenarios",): SCENARIOS,
    ("stops",): STOPS,
    ("scenarios", "microgrids", "periods"): WIND_VALUES,
    ("samples", "microgrids", "periods"): 20_000_000,
    ("scenarios", "periods", "buses"): 100_000_000,
    ("scenarios", "periods", "units"): 100_000_000,
    ("scenarios", "periods", "stores"): 100_000_000,
    ("stops", "stops", "periods"): 100_000_000,
    ("units", "stops", "periods"): 50_000_000,
}


def check_count(file: str, count: int, most: int, what: str) -> None:
    if count > most:
        mend = "Check that it is the right input, or make it smaller"
        refuse(file, f"more than the limit of {most:,} {what}", mend)
