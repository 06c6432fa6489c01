"""Writes small Antares studies."""

import numpy as np

HOURS, DAYS = 8760, 365


def ini(**sections):
    """A section is a dict, or a list of pairs. Underscores in its name stand for blanks."""
    lines = []
    for name, entries in sections.items():
        pairs = entries.items() if isinstance(entries, dict) else entries
        lines += [f"[{name.replace('_', ' ')}]", *(f"{key} = {value}" for key, value in pairs), ""]
    return "\n".join(lines)


def matrix(*columns, rows=HOURS):
    """Each column is a number, or values that repeat."""
    table = np.column_stack([np.resize(np.array(column, float), rows) for column in columns])
    distinct, which = (
        np.unique(table, axis=0, return_inverse=True) if np.ptp(table, axis=0).any() else (table[:1], [0] * rows)
    )
    lines = ["\t".join(f"{value:g}" for value in row) + "\n" for row in distinct.tolist()]
    return "".join(lines[at] for at in np.ravel(which))


class AntaresStudy:
    """One week of North and South, which have a load of 100 MW each and nothing else."""

    def __init__(self, folder, version="860", general=None, **settings):
        self.folder = folder
        self["study.antares"] = ini(antares={"version": version, "caption": "Small"})
        general = {"mode": "Economy", "nbyears": 1, "simulation.start": 1, "simulation.end": 7} | (general or {})
        self["settings/generaldata.ini"] = ini(general=general, **settings)
        self["input/areas/list.txt"] = "North\nSouth\n"
        self["input/thermal/areas.ini"] = ini(unserverdenergycost={"north": 1000, "south": 1000})
        for area in ("north", "south"):
            self[f"input/load/series/load_{area}.txt"] = matrix(100)

    def __setitem__(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, "utf-8")

    def __fspath__(self):
        return str(self.folder)

    def append(self, name, text):
        path = self.folder / name
        self[name] = (path.read_text("utf-8") if path.exists() else "") + text

    def cluster(self, area, name, *available_mw, data=None, **keys):
        self.append(f"input/thermal/clusters/{area}/list.ini", ini(cluster={"name": name} | keys))
        self[f"input/thermal/series/{area}/{name}/series.txt"] = matrix(*available_mw) if available_mw else ""
        self[f"input/thermal/prepro/{area}/{name}/data.txt"] = matrix(*data, rows=DAYS) if data else ""

    def link(self, start, end, direct, indirect, **keys):
        self.append(f"input/links/{start}/properties.ini", ini(**{end: keys}))
        self[f"input/links/{start}/{end}.txt"] = matrix(np.ravel(direct)[0], np.ravel(indirect)[0], 0, 0, 0, 0, 0, 0)
        self[f"input/links/{start}/capacities/{end}_direct.txt"] = matrix(*np.ravel(direct))
        self[f"input/links/{start}/capacities/{end}_indirect.txt"] = matrix(*np.ravel(indirect))

    def constraint(self, name, operator, terms, less=0, greater=0, equal=0, **keys):
        keys = {"name": name, "id": name, "enabled": "true", "type": "hourly", "operator": operator} | keys | terms
        self.append("input/bindingconstraints/bindingconstraints.ini", ini(constraint=keys))
        sides = {"lt": less, "gt": greater, "eq": equal}
        self[f"input/bindingconstraints/{name}.txt"] = matrix(*(np.ravel(own)[0] for own in sides.values()), rows=8784)
        for side, own in sides.items():
            self[f"input/bindingconstraints/{name}_{side}.txt"] = matrix(*np.ravel(own), rows=8784)
