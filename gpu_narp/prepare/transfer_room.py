"""The room that the intact network has to make up for outages, which lets a screen do without solving any flow.

With nothing out, pro-rata help leaves each tie some room. When sources lose capacity, the new pro-rata help differs
from it by one transfer to each of their areas, which the helpers share as before. Each transfer is at most the loss.
It takes at most some share of any tie's room, so all the limits are kept if those shares add up to no more than 1.
"""

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.arrays import cached_pieces
from gpu_narp.model.constants import SCREEN_ROUNDING_SHARE, UNLIMITED_KW, ScreenedTie, SourceRoom
from gpu_narp.model.groups import TransferRoom
from gpu_narp.model.launch import is_screened_by_patch

UNKNOWN_ROOM = TransferRoom(False, np.zeros(0, np.float32), np.zeros(0, np.float32))
MAX_WORK = 2 * 10**8  # steps x sources x ties
MIN_SHARE_WITH_ROOM = 0.9  # of the steps, for the table to be worth its time
SAMPLED_STEPS = 64


def _is_alike_in_all_years(model: Model) -> bool:
    return model.weather_count == 1 and model.areas.has_plain_load and bool((model.sources.profile < 0).all())


def _whole_kw(model: Model) -> Array:
    """[step, source]: the highest value of its table."""
    rows, time = model.outages.table_row[: model.sources.count], np.arange(model.step_count)[:, None]
    return np.asarray(model.tables.guide_value[model.outages.table_of.at(rows, time), -1])


class ProRataHelp:
    """That of some steps in which nothing is out. Arrays have a row for each step."""

    def __init__(self, model: Model, whole_kw: Array, steps: slice) -> None:
        self.model, self.ptdf = model, model.intact.ptdf.T
        margin = model.areas.margin_kw[steps].astype(float)
        np.add.at(margin.T, model.sources.area, whole_kw[steps].T)
        self.surplus, deficit = np.maximum(margin, 0), np.maximum(-margin, 0)
        self.offered, self.lacked = self.surplus.sum(axis=1, keepdims=True), deficit.sum(axis=1, keepdims=True)
        self.flow_per_kw = self.surplus @ self.ptdf / np.maximum(self.offered, 1)  # that the helpers give
        flow = self.lacked * self.flow_per_kw - deficit @ self.ptdf
        self.rounding = SCREEN_ROUNDING_SHARE * (self.lacked + whole_kw[steps].sum(axis=1, keepdims=True))
        self.forward_room = model.intact.tie[:, ScreenedTie.HIGHEST_FLOW] - flow - self.rounding
        self.reverse_room = flow - model.intact.tie[:, ScreenedTie.LOWEST_FLOW] - self.rounding

    @property
    def has_room(self) -> Array:
        """Only in a step that is surely short, so that the screen need not find out whether it is."""
        return np.asarray((np.minimum(self.forward_room, self.reverse_room) > 1).all(axis=1) & (self.lacked[:, 0] > 0))

    def room_per_kw(self) -> Array:
        """[step, source]."""
        per_kw = self.flow_per_kw.astype(np.float32)
        forward, reverse = (
            1 / np.maximum(room, 1).astype(np.float32) for room in (self.forward_room, self.reverse_room)
        )
        reverse *= -1
        shares = []
        for own in self.ptdf[self.model.sources.area].astype(np.float32):
            change = per_kw - own
            shares.append(np.maximum(change * forward, change * reverse).max(axis=1))
        return np.column_stack(shares)


def prepare_transfer_room(model: Model) -> TransferRoom:
    """It is left unknown where it would seldom prove anything, or take long to work out."""
    steps, sources, areas = model.step_count, model.sources, model.areas
    can_apply = is_screened_by_patch(model) and model.intact.has_ptdf and not areas.has_exchange_limits
    if not (
        can_apply and _is_alike_in_all_years(model) and 0 < steps * sources.count * model.network.tie_count <= MAX_WORK
    ):
        return UNKNOWN_ROOM
    whole_kw = _whole_kw(model)
    sampled = slice(None, None, steps // SAMPLED_STEPS + 1)
    if ProRataHelp(model, whole_kw, sampled).has_room.mean() < MIN_SHARE_WITH_ROOM:
        return UNKNOWN_ROOM

    by_step = np.empty((steps, 2), np.float32)
    by_source = np.empty((steps, sources.count, len(SourceRoom)), np.float32)
    by_source[..., SourceRoom.WHOLE_KW] = whole_kw
    sources_of_area = np.diff(sources.start)[sources.area]
    for piece in cached_pieces(np.broadcast_to(0.0, (steps, 2 * model.network.tie_count))):
        help_ = ProRataHelp(model, whole_kw, piece)
        lacked = np.where(help_.has_room[:, None], help_.lacked + help_.rounding, UNLIMITED_KW + 2 * help_.offered)
        by_step[piece] = np.hstack([(1 - SCREEN_ROUNDING_SHARE) * help_.offered, lacked])
        by_source[piece, :, SourceRoom.SURPLUS_KW] = help_.surplus[:, sources.area] / sources_of_area
        by_source[piece, :, SourceRoom.ROOM_PER_KW] = help_.room_per_kw() * (1 + SCREEN_ROUNDING_SHARE)
    return TransferRoom(True, by_step, by_source)
