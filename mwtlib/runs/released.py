"""The released notebooks. Any other file in notebooks/ is the reader's, and runs only by name."""

SCORECARD = "09_scorecard"  # it reads the others' tables, so it waits for them
# In the order in which they start: long ones first, so that short ones fill the cores at the end.
PAPER = (
    "06_random_failures",
    "03b_from_scratch",
    "04_restoration",
    "05_fleet_size",
    "07_wind_and_roads",
    "08_diesel",
    "03_model",
    "02_wind_scenarios",
    "01_test_system",
    "00_index",
    SCORECARD,
)
BEYOND_THE_PAPER = (
    "12_value_of_uncertainty",
    "22_what_helps_most",
    "11_your_own_system",
    "13_reality_check",
    "14_explorer",
    "16_tie_switches",
    "17_battery_trucks",
    "18_diesel_and_co2",
    "19_risk_and_fairness",
    "20_before_the_storm",
    "21_after_storms",
    "23_repair_crews",
    "24_a_week_after",
    "25_uncertain_damage",
)
CALIBRATIONS = ("10_calibration", "15_second_reconstruction")
