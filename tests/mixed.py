"""Small random studies that mix every feature of the model."""

from datetime import datetime

import numpy as np

import gpu_narp as g

CURVES = ["combined_cycle", "combustion_turbine", "steam", "own"]


class Maker:
    """Draws the parts of one study. With `certain` nothing fails, and with `everything` no feature is left out."""

    def __init__(self, seed, certain=False, everything=False, days=None):
        self.rng, self.certain, self.everything = np.random.default_rng(seed), certain, everything
        self.minutes = self.pick(60, 60, 60, 30, 15, 120)
        self.days = days or self.pick(2, 3, 9 if self.minutes >= 60 else 2)
        self.weather_years = self.pick(1, 2, 3) if not everything else 2
        self.hour = np.arange(self.days * 1440 // self.minutes) * self.minutes / 60
        self.areas = [f"A{at}" for at in range(4 if everything else self.pick(1, 2, 3, 3, 4, 5))]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def has(self, chance):
        return self.rng.random() < chance or self.everything

    def size(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def maybe(self, chance, **fields):
        return fields if self.has(chance) else {}

    def weather(self):
        """[weather year, step] from 0 to 1, changing over about half a day."""
        knots = self.rng.random((self.weather_years, 2 * self.days + 1))
        return np.array([np.interp(self.hour / 12, np.arange(len(row)), row) for row in knots])

    def outages(self, rate):
        mttr = self.size(3, 30)
        kinds = [
            {},
            {"forced_outage_rate": rate},
            {"forced_outage_rate": rate, "mttr_hours": mttr},
            {"mttf_hours": mttr / rate, "mttr_hours": mttr, "weibull_shape": self.pick(None, None, 0.8, 2.0)},
            {"forced_outage_rate": (2 * rate * self.weather()).round(2)},
        ]
        return {} if self.certain else self.pick(*kinds)

    def maintenance(self):
        outage = g.PlannedOutage(weeks=1, start_week=self.pick(1, 2, 2, None))
        return {"maintenance": [outage]} if self.rng.random() < 0.15 else {}

    def area(self, name):
        evening = np.exp(-(((self.hour % 24 - 18.5) / 3) ** 2))
        return g.Area(
            name=name,
            load_mw=(self.size(80, 115) * (0.55 + 0.35 * evening + 0.2 * self.weather())).round(2),
            temperature_c=(-15 + 30 * self.weather()).round(0),
            gives_help=self.rng.random() > 0.08,
            **self.maybe(0.15, forecast_uncertainty_pct=self.size(1, 5)),
            **self.maybe(0.1 * (not self.certain), load_variation_pct=self.size(1, 8) * (not self.certain)),
            **self.maybe(0.15, net_flow_limit_mw=self.size(15, 60)),
            **self.maybe(0.25, operating_reserve_mw=self.pick(self.size(1, 10), self.size(60, 90))),
            **self.maybe(0.25, operating_reserve_pct=self.size(1, 6)),
        )

    def units(self, area):
        for at in range(3):
            fields = self.outages(self.size(0.03, 0.15))
            if not self.certain and self.rng.random() < 0.35:
                fields = {"outage_curve": self.pick(*CURVES), "mttr_hours": self.pick(None, self.size(4, 40))}
            elif not self.certain and self.rng.random() < 0.25 and not np.ndim(fields.get("forced_outage_rate")):
                fields |= {"derated_rate": 0.1, "derating_pct": self.size(20, 60)}
            if len(self.areas) > 1 and self.rng.random() < 0.08:
                fields["owners_pct"] = {area: 60, self.pick(*(each for each in self.areas if each != area)): 40}
            size = self.size(20, 40) * (0.85 if self.certain else 1)
            yield g.Unit(
                name=f"{area}-gas{at}", area=area, kind="gas", capacity_mw=size, **fields, **self.maintenance()
            )
        if self.has(0.6):
            sun = np.maximum(np.sin((self.hour % 24 - 6.5) * np.pi / 13), 0) * (0.4 + 0.6 * self.weather())
            mw = (self.size(10, 50) * sun).round(2)
            yield g.Unit(name=f"{area}-sun", area=area, kind="solar", capacity_mw=mw, **self.outages(0.03))
        if self.has(0.6):
            mw = (self.size(10, 50) * self.weather() ** 2).round(2)
            yield g.Unit(name=f"{area}-wind", area=area, kind="wind", capacity_mw=mw, **self.outages(0.03))

    def ties(self):
        count, style = len(self.areas), "mixed" if self.everything else self.pick("dc", "transport", "mixed")
        pairs = [(int(self.rng.integers(at)), at) for at in range(1, count)]
        pairs += [tuple(self.rng.choice(count, 2, replace=False)) for _ in range(self.pick(1, 2) * (count > 2))]
        for at, (one, other) in enumerate(pairs):
            is_dc = style == "dc" or (style == "mixed" and self.rng.random() < 0.6)
            admittance, limit = self.size(1, 10) if is_dc else None, self.size(4, 40)
            fields = {"admittance": admittance, "forward_mw": limit, **self.outages(self.size(0.02, 0.1))}
            fields |= self.maybe(0.3, reverse_mw=self.size(4, 40))
            if is_dc and self.rng.random() < 0.08:
                fields["phase_shift_deg"] = self.size(-1, 1)
            if not self.certain and self.rng.random() < 0.15:
                states = [(0.85, 1), (0.1, 0.5), (0.05, 0)]
                fields = {
                    "states": [
                        g.TieState(probability=p, admittance=admittance and admittance * x, forward_mw=limit * x)
                        for p, x in states
                    ],
                    "mttr_hours": self.pick(None, 8.0),
                }
            is_open = at >= count - 1 and self.rng.random() < 0.2
            ends = {"from_area": self.areas[one], "to_area": self.areas[other]}
            yield g.Tie(name=f"T{at}", normally_open=is_open, **ends, **fields)

    def store(self, name):
        power = self.size(3, 20)
        return g.Store(
            name=name,
            area=self.pick(*self.areas),
            discharge_mw=power,
            energy_mwh=power * self.pick(2, 4, self.size(0.7, 8), self.size(30, 60)),
            charge_efficiency=self.pick(1.0, 0.85),
            discharge_efficiency=self.pick(1.0, 0.93),
            initial_level=self.pick(1.0, 1.0, 0.4, 0.0, "cyclic"),
            priority=self.pick(0, 0, 0, 1, 2),
            **self.maybe(0.25, minimum_level=self.pick(0.2, (0.6 * self.weather()).round(1))),
            **self.maybe(0.3, charge_mw=self.size(1, 20)),
            **self.maybe(0.15, carryover=0.995),
            **self.maybe(0.35, inflow_mw=(self.size(1, 25) * self.weather()).round(2)),
            **self.maybe(0.15, grid_injection_mw=self.size(3, 20), intake_mw=self.size(3, 20)),
            **self.outages(0.08),
            **self.maintenance(),
        )

    def hydro(self, name):
        least, period = self.pick(0.0, self.size(1, 4)), self.pick("day", "week", "month", "year")
        hours = {"day": 24, "week": 168, "month": 744, "year": 8760}[period]
        return g.HydroPlant(
            name=name,
            area=self.pick(*self.areas),
            turbine_mw=self.size(6, 25),
            minimum_mw=least,
            energy_mwh=hours * (least + self.pick(self.size(0.01, 1), self.size(1, 25))),
            budget_period=period,
            priority=self.pick(0, 0, 1),
            **self.outages(0.08),
        )

    def response(self, name):
        return g.DemandResponse(
            name=name,
            area=self.pick(*self.areas),
            power_mw=self.pick(self.size(2, 12), self.size(2, 12), 70),
            priority=self.pick(0, 1, 1, 2),
            **self.maybe(0.5, energy_mwh=self.size(10, 80)),
            **self.maybe(0.5, payback_hours=self.pick(4, 6, 24), payback_efficiency=self.pick(1.0, 0.9)),
            **self.maybe(0.15, interest=0.01, borrow_efficiency=0.95),
            **self.maybe(0.3, daily_energy_mwh=self.size(5, 30)),
            **self.maybe(0.3, calls_per_year=self.pick(1, 2, 5)),
            **self.maybe(0.3, hours_per_call=self.pick(2, 4), rest_hours=self.pick(0, 1, 5)),
            **self.maybe(0.2, hours_per_year=self.pick(2, 9)),
            **self.outages(0.08),
        )

    def some(self, make, prefix, most):
        return [make(f"{prefix}{at}") for at in range(most if self.everything else self.rng.integers(most + 1))]

    def study(self):
        units, ties = [unit for area in self.areas for unit in self.units(area)], list(self.ties())
        names, more = [unit.name for unit in units], {}
        if not self.certain and self.has(0.5):
            cause = {"units": list(self.rng.choice(names, 2, replace=False)), "derating_pct": self.pick(100, 50)}
            cause |= {"ties": [ties[0].name]} if ties and self.has(0.5) else {}
            more["common_causes"] = [g.CommonCause(name="Storm", mttf_hours=80, mttr_hours=8, **cause)]
        if ties and self.has(0.25):
            more["contracts"] = [g.Contract(from_area="A0", to_area="A1", power_mw=self.pick(self.size(2, 15), 60))]
        if ties and self.has(0.2):
            more["deratings"] = [g.TieDerating(tie="T0", units=names[:1], forward_factor=0.5, reverse_factor=0.7)]
        if len(ties) > 1 and self.has(0.25):
            more["interfaces"] = [g.Interface(name="Cut", ties=["+T0", "+T1"], forward_mw=self.size(8, 40))]
        weights = self.rng.dirichlet(np.full(self.weather_years, 4))
        return g.Study(
            areas=[self.area(name) for name in self.areas],
            units=units,
            ties=ties,
            stores=self.some(self.store, "Store", 3),
            hydro_plants=self.some(self.hydro, "Dam", 2),
            demand_response=self.some(self.response, "Flex", 2),
            outage_curves=[
                g.CurvePoint(curve="own", temperature_c=c, outage_rate=r) for c, r in ((-15, 0.4), (15, 0.02))
            ],
            settings=g.Settings(
                step_minutes=self.minutes,
                start=datetime(2030, 1, self.pick(1, 31)),
                loss_sharing=self.rng.random() < 0.5,
                refill_margin_hours=self.pick(24, 24, 2, 0, np.inf),
                daily_draws=self.rng.random() < 0.15,
                weather_weights=tuple(weights.tolist()) if self.has(0.5) else None,
            ),
            **more,
        )


def with_losses_and_flow_limits(study, seed):
    """The same study with losses on most ties, and perhaps with weights and flow limits."""
    maker, names = Maker(seed), [area.name for area in study.areas]
    ties = [tie.replace(**maker.maybe(0.7, loss_pct=maker.size(0.5, 9))) for tie in study.ties]
    more = {}
    if len(ties) > 1 and maker.has(0.3):
        terms = [f"{maker.size(-1, 1)}*{tie.name}" for tie in ties[:3]]
        more["interfaces"] = [g.Interface(name="Weighted", ties=terms, forward_mw=maker.size(3, 20))]
    if maker.has(0.5):
        more["flow_limits"] = [
            g.FlowLimit(
                name=f"Line {at}",
                limit_mw=maker.pick(maker.size(1, 10), maker.rng.uniform(0, 12, study.shape).round(1)),
                factors={name: maker.size(-0.6, 0.6) for name in names},
            )
            for at in range(maker.pick(1, 3))
        ]
    return study.replace(ties=ties, **more)


def mixed_study(seed, certain=False, everything=False, days=None):
    """The same seed gives the same study."""
    return Maker(seed, certain, everything, days).study()
