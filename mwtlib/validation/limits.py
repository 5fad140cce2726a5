"""The largest case that mwtlib accepts. Each limit is far above real use."""

MEGABYTE = 1_000_000

FILE_BYTES = 256 * MEGABYTE
TABLE_BYTES = 32 * MEGABYTE  # any table but wind.csv and profiles.csv
SETTINGS_BYTES = MEGABYTE // 10
COLUMNS = 200
ID_CHARACTERS = 200
MAGNITUDE = 1e12  # solvers take much larger numbers for infinity

PERIODS = 2_500
MICROGRIDS = 1_000
BUSES = 100_000
UNITS = 1_000
STORES = 10_000
SITES = 10_000
STOPS = 2_000
ROADS = 500_000
SCENARIOS = 20_000
SAMPLES_TO_REDUCE = 10_000  # the reduction holds the distance between every two samples

WIND_VALUES = 5_000_000  # scenarios x microgrids x periods
SAMPLED_VALUES = 20_000_000  # samples x microgrids x periods
PLAN_ROWS = 100_000_000  # scenarios x periods x (buses, units or stores)
TRIPS = 100_000_000  # stops x stops x periods
POSITIONS = 50_000_000  # units x stops x periods
SEARCHED_NODES = 150_000_000  # stops x road nodes; such a case loads, but is not routed
