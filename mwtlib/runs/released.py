"""The released notebooks. Any other file in notebooks/ is the reader's, and runs only by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Released:
    """What `mwtlib reproduce` and `mwtlib check` need to know of a notebook."""

    group: str  # "paper", "beyond", or "calibration" for one that rewrites data/ and runs alone
    checked: tuple[str, ...] = ()  # its tables that are compared with the reference
    after: tuple[str, ...] = ()  # the notebooks whose tables it reads. They stand above it
    all_cores: bool = False  # it has so many solves that it is not held to its share of the cores


_EXPERIMENTS = (
    "04_restoration",
    "05_fleet_size",
    "06_random_failures",
    "07_wind_and_roads",
    "08_diesel",
)

# In the order in which they start: long ones first, so that short ones fill the cores at the end.
NOTEBOOKS = {
    "06_random_failures": Released("paper", ("table2", "table2_draws"), all_cores=True),
    "03b_from_scratch": Released("paper"),
    "04_restoration": Released("paper", ("table1", "fig8_routes", "fig9", "fig9_hours")),
    "05_fleet_size": Released("paper", ("fig10",)),
    "07_wind_and_roads": Released("paper", ("table3", "table4")),
    "08_diesel": Released("paper", ("table5",)),
    "03_model": Released("paper"),
    "02_wind_scenarios": Released("paper"),
    "01_test_system": Released("paper"),
    "00_index": Released("paper"),
    "09_scorecard": Released("paper", after=_EXPERIMENTS),
    "10_calibration": Released("calibration"),
    "11_your_own_system": Released("beyond"),
    "12_value_of_uncertainty": Released("beyond"),
    "13_reality_check": Released("beyond"),
    "14_explorer": Released("beyond"),
    "15_second_reconstruction": Released("calibration"),
    "16_tie_switches": Released("beyond"),
    "17_battery_trucks": Released("beyond"),
    "18_diesel_and_co2": Released("beyond"),
    "19_risk_and_fairness": Released("beyond"),
    "20_before_the_storm": Released("beyond"),
    "21_after_storms": Released("beyond"),
    "22_what_helps_most": Released("beyond"),
    "23_repair_crews": Released("beyond"),
    "24_a_week_after": Released("beyond"),
    "25_uncertain_damage": Released("beyond"),
}


def in_groups(*groups: str) -> list[str]:
    """The notebooks of those groups, by number."""
    return sorted(name for name, notebook in NOTEBOOKS.items() if notebook.group in groups)
