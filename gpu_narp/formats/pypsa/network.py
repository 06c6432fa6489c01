"""PyPSA networks: an object, its netCDF file or its CSV folder."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.formats.pypsa.components import TABLES
from gpu_narp.formats.pypsa.netcdf_sizes import check_declared_sizes
from gpu_narp.formats.pypsa.reader import NetworkReader
from gpu_narp.formats.pypsa.snapshots import Steps, investment_period, steps_of
from gpu_narp.formats.tables.text import check_size, files_in
from gpu_narp.study import Study


def is_network(source: object) -> bool:
    """Whether something is a `pypsa.Network`. It cannot be, unless PyPSA has been imported."""
    return "pypsa" in sys.modules and isinstance(source, sys.modules["pypsa"].Network)


@contextmanager
def _quietly() -> Iterator[None]:
    """PyPSA logs what it loads, and asks a server whether it is up to date. Its tables are read as plain frames."""
    import pypsa

    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        options = ("general.allow_network_requests", False, "api.new_components_api", False)
        with pypsa.option_context(*options), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            yield
    finally:
        logger.setLevel(level)


def _check_buses(network: Any, source: str) -> None:
    buses = set(network.buses.index)
    for table in (table for table in TABLES if hasattr(network, table)):
        for end, column in getattr(network, table).filter(regex=r"^bus\d*$").items():
            is_unused_port = (column.fillna("") == "") & (end not in ("bus", "bus0", "bus1"))
            for name, bus in column[~column.isin(buses) & ~is_unused_port].items():
                raise refusal(f"unknown bus '{bus}'", "Add it to the network", f"{source}, {table} '{name}'", field=end)


def _with_scenarios(steps: Steps, weights: Mapping[str, float]) -> Steps:
    """Each scenario is a weather year, or has all those of the snapshots."""
    years = steps.settings.get("weather_names") or [""]
    year_weights = steps.settings["weather_weights"] or [1 / len(years)] * len(years)
    names = [f"{scenario} {year}".strip() for scenario in weights for year in years]
    chances = [weight * own / sum(weights.values()) for weight in weights.values() for own in year_weights]
    return steps._replace(settings=steps.settings | {"weather_names": names, "weather_weights": chances})


def _read(network: Any, source: str, side_table: Path | None) -> Study:
    """`network` is changed, by working out its per-unit values."""
    investment_period(network, source)
    networks, steps = [network], steps_of(network, source)
    if getattr(network, "has_scenarios", False):
        weights = network.scenario_weightings["weight"].to_dict()
        networks, steps = list(map(network.get_scenario, weights)), _with_scenarios(steps, weights)
        log.warning("%s: its %d scenarios are read as weather years.", source, len(networks))
    for each in networks:
        _check_buses(each, source)
        each.calculate_dependent_values()
    return NetworkReader(networks, steps, source, side_table).read()


def read_network(network: Any) -> Study:
    """Read a `pypsa.Network`, and leave it as it is."""
    with _quietly():
        source = f"PyPSA network '{network.name}'"
        # Network.copy refuses a network that a solver still holds.
        tables = {
            table: getattr(network, table).copy()
            for table in ("lines", "transformers", "shunt_impedances", "links", "stores")
        }
        try:
            return _read(network, source, None)
        finally:
            for table, as_it_was in tables.items():
                setattr(network, table, as_it_was)


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # PyPSA, pandas and netCDF each report damage in their own way
        cause = f"this is not a whole PyPSA network ({type(error).__name__}: {str(error)[:120]})"
        raise refusal(cause, "Export it again from PyPSA", path) from None


def open_network(path: Path) -> Any:
    """The `pypsa.Network` of a netCDF file, or of a folder of CSV files."""
    for file in files_in(path) if path.is_dir() else [path]:
        check_size(file)
    if not path.is_dir():
        with _explaining_damage(path), suppress(ImportError):  # netCDF4 comes with PyPSA
            check_declared_sizes(path)
    try:
        import pypsa  # only now, since that takes seconds
    except ImportError:
        raise refusal("this needs PyPSA", 'Run pip install ".[pypsa]" in the gpu-narp folder', path) from None
    with _quietly(), _explaining_damage(path):
        return pypsa.Network(path)


def read_pypsa(path: Path) -> Study:
    """Read such a file or folder, with the side table that lies beside it."""
    network = open_network(path)
    side_table = path / "outages.csv" if path.is_dir() else path.with_suffix(".outages.csv")
    with _quietly(), _explaining_damage(path):
        return _read(network, str(path), side_table)
