"""An event in a planner's words: who was short, what had failed, and how rare that is."""

from collections.abc import Callable

import numpy as np

from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.analyses.replaying.supply import Supply
from gpu_narp.analyses.replaying.year import Year
from gpu_narp.engines.year_block import Events
from gpu_narp.errors import in_a_row
from gpu_narp.model import Array
from gpu_narp.prepare.maintenance.by_area import weeks_out
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.event_recorders import kept_count, worst_events
from gpu_narp.study import DemandResponse, HydroPlant, Store
from gpu_narp.study.storage_order import stores_in_order

MAX_NAMED = 3
EMPTY = 0.01  # of what a store holds
FEW_EVENTS = 5


def _mw(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 else f"{amount:.2g}"


class Explainer:
    """Of the event that a replay shows, in the steps `during`, which lie among its `steps`."""

    def __init__(self, year: Year, replay: Replay, level: int, steps: Array, during: Array) -> None:
        self.year, self.replay, self.level, self.steps = year, replay, level, steps
        self.during = during = during[during <= steps[-1]]
        self.at, self.supply = during - steps[0], Supply(year, during)
        shed = {name: float(np.take(own.shed_mw, self.at).sum()) for name, own in replay.areas.items()}
        self.shed = dict(sorted(((name, own) for name, own in shed.items() if own), key=lambda pair: -pair[1]))
        # If the pool lacks generation, all of it is to blame, and not just the areas that happen to shed.
        self.is_pool = (replay.event is not None and replay.event.cause == "generation") or not self.shed
        self.areas = set(replay.areas if self.is_pool else [replay.area] if replay.area else self.shed)
        self.where = "" if len(replay.areas) == 1 else " in the pool" if self.is_pool else " there"

    def _mean_mw(self, column: str) -> float:
        return sum(float(np.take(getattr(self.replay.areas[name], column), self.at).mean()) for name in self.areas)

    def short(self) -> str:
        """Which areas were short, and with what load."""
        total, sentences = sum(self.shed.values()), []
        if len(self.replay.areas) > 1 and self.shed:
            names = [
                f"{name} ({own / total:.0%} of the shed)" if len(self.shed) > 1 else name
                for name, own in self.shed.items()
            ]
            why = (
                "The pool as a whole lacked generation."
                if self.is_pool
                else "The pool had enough, but could not deliver it."
            )
            sentences.append(f"{in_a_row(names, MAX_NAMED)} {'were' if len(names) > 1 else 'was'} short. {why}")
        levels, numbers = self.year.plan.levels, [at for at, name in enumerate(self.replay.areas) if name in self.areas]
        error = float(levels.factor[self.level, numbers].mean()) - 1
        forecast = f", {abs(error):.1%} {'above' if error > 0 else 'below'} its forecast" if error else ""
        return " ".join([*sentences, f"The load{self.where} averaged {_mw(self._mean_mw('load_mw'))} MW{forecast}."])

    def _maintenance_mw(self) -> float:
        plan = self.year.plan
        planned = (unit for unit in self.year.study.units if unit.area in self.areas and unit.name in plan.maintenance)
        weeks = plan.calendar.week[self.during]
        return sum(unit.highest_mw * float(weeks_out(plan.maintenance[unit.name])[weeks].mean()) for unit in planned)

    def outages(self) -> str:
        """The capacity that was out, against the usual amount."""
        out_mw, usual_mw = self._mean_mw("out_mw"), self.supply.usually_out_mw(self.areas)
        sentences = [f"On average {_mw(out_mw)} MW was out{self.where}, against a usual {_mw(usual_mw)} MW."] * bool(
            out_mw or usual_mw
        )
        if causes := [each.name for each in self.replay.out if each.what == "common cause"]:
            sentences.append(f"The common cause {in_a_row(causes, MAX_NAMED)} had struck.")
        units = sorted(
            (each for each in self.replay.out if each.what == "unit" and each.area in self.areas),
            key=lambda each: -(each.lost_mw or 0),
        )
        if largest := [f"{each.name} ({_mw(each.lost_mw or 0)} MW)" for each in units[:MAX_NAMED]]:
            sentences.append(f"The largest {'outages were' if len(largest) > 1 else 'outage was'} {in_a_row(largest)}.")
        if planned_mw := self._maintenance_mw():
            sentences.append(f"Maintenance took another {_mw(planned_mw)} MW.")
        return " ".join(sentences)

    def weather(self) -> str:
        """What wind and sun gave, against their normal output."""
        outputs = sorted(self.supply.outputs(self.areas).items(), key=lambda pair: pair[1].then - pair[1].normal)
        phrases = [f"{kind} gave {_mw(own.then)} MW against a normal {_mw(own.normal)} MW" for kind, own in outputs]
        return f"For that month and time of day{self.where}, {in_a_row(phrases[:MAX_NAMED])}." if phrases else ""

    def _empty_from(self, part: Store | HydroPlant, level_mwh: Array) -> int | None:
        """The first shown step after which it is empty, if it is so in the event."""

        def then(series: float | Array) -> Array:
            return np.asarray(self.year.plan.calendar.by_weather(series)[self.supply.weather, self.steps])

        if isinstance(part, HydroPlant):
            is_empty = level_mwh <= EMPTY * then(part.turbine_mw)
        else:
            is_empty = level_mwh <= (then(part.minimum_level) + EMPTY) * then(part.energy_mwh)
        if not is_empty[self.at].any():
            return None
        found = int(self.at[is_empty[self.at].argmax()])
        return int(np.flatnonzero(~is_empty[:found]).max(initial=-1)) + 1

    def stores(self) -> str:
        """When they ran empty."""
        pairs = zip(stores_in_order(self.year.study), self.replay.stores.items(), strict=True)
        own = {
            name: (part, np.array(stored.level_mwh))
            for part, (name, stored) in pairs
            if part.area in self.areas and not isinstance(part, DemandResponse)
        }
        emptied = {name: step for name, pair in own.items() if (step := self._empty_from(*pair)) is not None}
        phrases = [
            f"{name} {'ran empty in the step from' if step else 'was empty by'} {self.replay.times[step]}"
            for name, step in sorted(emptied.items(), key=lambda pair: pair[1])
        ]
        if len(phrases) > MAX_NAMED:
            phrases[1:] = [f"{len(phrases) - 1:,} more followed by {self.replay.times[max(emptied.values())]}"]
        sentences = [f"{in_a_row(phrases)}."] * bool(phrases)
        if others := [name for name in own if name not in emptied]:
            left_mwh = sum(own[name][1][self.at[-1]] for name in others)
            sentences.append(f"{in_a_row(others, MAX_NAMED)} still held {_mw(left_mwh)} MWh at the end.")
        return " ".join(sentences)

    def ties(self) -> str:
        """Which were full, and which were out."""
        ties, recorded = self.year.study.ties, self.year.recorded
        full = recorded.binds_in(recorded.model.index.position_of_hour(self.during, self.level)).mean(axis=0)
        phrases = []
        for number, direction in sorted(np.argwhere(full).tolist(), key=lambda way: -full[way[0], way[1]]):
            tie, share = ties[number], full[number, direction]
            when = "" if share == 1 else f" for {share:.0%} of the time"
            phrases.append(f"{tie.name} (into {(tie.to_area, tie.from_area)[direction]}{when})")
        sentences = (
            [f"{in_a_row(phrases, 2 * MAX_NAMED)} {'were' if len(phrases) > 1 else 'was'} full."]
            if phrases
            else ["No tie was full."] * bool(ties)
        )
        if out := [each.name for each in self.replay.out if each.what == "tie"]:
            sentences.append(f"{in_a_row(out, MAX_NAMED)} {'were' if len(out) > 1 else 'was'} out or derated.")
        return " ".join(sentences)

    def sentences(self) -> dict[str, str]:
        """By topic. One that the study does not have is left out."""
        topics: dict[str, Callable[[], str]] = {
            "Who was short": self.short,
            "Outages": self.outages,
            "Wind and sun": self.weather,
            "Stores": self.stores,
            "Ties": self.ties,
        }
        return {topic: sentence for topic, say in topics.items() if (sentence := say())}


def _how_often(frequency: float, span: str) -> str:
    times, period = (float(f"{own:.2g}") for own in (frequency, 1 / frequency))
    if period > 1:
        return f"once in {period:,.12g} {span}s"
    return f"once a {span}" if times == 1 else f"{times:,.12g} times a {span}"


def rarity(event: Events, run: Accumulator) -> tuple[float | None, str]:
    """The mean years between a place's events that shed at least as much as one, by a run, and that in words."""
    kept, span = worst_events(run.arrays), "year" if run.plan.calendar.period.whole_years == 1 else "period"
    alike = kept.take((kept.place == event.place[0]) & (kept.shed_w >= event.shed_w[0]))
    year_weight = run.strata.year_weights(run.years)[alike.year % len(run.strata)]
    if not (frequency := float(year_weight @ run.plan.levels.weight[alike.level])):
        return None, f"No event as large came in {run.years:,} simulated {span}(s)."
    is_cut_short = kept_count(run.arrays) < run.arrays["event_count"][0] and event.shed_w[0] <= kept.shed_w[-1]
    once = _how_often(frequency, span)
    about = "at least" if is_cut_short else "about"
    how_often = f"An event as large comes {about} {once}, judged from {run.years:,} simulated {span}(s)."
    count = len(np.unique(alike.year))
    rough = f" That is rough, since only {count} of them had one." if count < min(FEW_EVENTS, run.years) else ""
    return 1 / frequency, how_often + rough
