"""The Bellman residuals along a path, for every number of packets that a sender may have kept.

This is where a bracket spends its time. Sixteen slots in a row share the lanes, since they hold
the same packets at different ages. The term −G(u, d) of a slot's residual needs no scan of its
own: it is the branch that really happened in the slot before.
"""

from typing import NamedTuple

import numpy as np

from agedist_baselines.approximate.network.backup import (
    Branch,
    add_branch,
    branches_of,
    prepare,
)
from agedist_baselines.approximate.network.batch import Batch, clear, empty_batch
from agedist_baselines.approximate.network.lanes import (
    LANES,
    LaneRows,
    is_equal,
    is_less,
    lane_rows,
    load,
    store,
    sum_of_lanes,
)
from agedist_baselines.approximate.network.network import Network
from agedist_baselines.values.suffix_values import Buffers
from agedist_env.support.arrays import Floats, Ints
from agedist_env.support.kernels import inlined, kernel

# The rows of `_Room.by_lane`: 0 to 15; whether the branch at hand is the one that happened; and
# the speaking times that the lane's slot and the slot after it lead up to.
_LANE_NUMBER, _HAPPENED, _OWN_ROW, _NEXT_ROW = range(4)


class _Slots(NamedTuple):
    """A stretch of path. Slot n is `entries[first - n]`, and slot 0 is a speaking time."""

    entries: Ints  # newest first
    first: int
    rows: Ints  # by slot: the speaking time that it leads up to, counted from −1
    since: Ints  # by slot: how many slots lie between it and the speaking time before
    starts: Ints  # by row: where in `entries` the speaking time before it is
    kept: Ints  # by row: the most entries that were kept then
    packets: Ints  # where in `entries` those above the lowest level are


class _Room(NamedTuple):
    batch: Batch
    branch: Branch
    expected: LaneRows  # by packet: the backup
    happened: LaneRows  # by packet: G in the branch that happened
    places: Ints  # by packet: where it is in `entries`
    by_lane: LaneRows


@inlined
def _fill(network: Network, slots: _Slots, first_slot: int, newest: int, room: _Room) -> int:
    """Put in each lane what the envelope holds just before that lane's slot."""
    batch = room.batch
    last_slot = len(slots.rows) - 2
    for lane in range(LANES):
        slot = min(first_slot + lane, last_slot)
        used = first_slot + lane <= last_slot
        # Of slot 0 only the outcome counts, and the path may not hold the slot before it.
        batch.freshest[lane] = slots.entries[slots.first - max(slot - 1, 0)] - 1
        batch.since[lane] = slots.since[slot]
        room.by_lane[_OWN_ROW, lane] = slots.rows[slot] if used else -1
        room.by_lane[_NEXT_ROW, lane] = slots.rows[slot + 1] if used else -1

    first_row = max(slots.rows[first_slot], 0)
    end = slots.starts[first_row] + slots.kept[first_row]
    freshest = slots.first - first_slot + 1  # of lane 0
    rows = 1
    for place in slots.packets[newest:]:
        if place >= end or place - freshest >= network.age_limits[-1]:
            break
        level = slots.entries[place] - 1
        if place - freshest < network.age_limits[level]:
            ages = load(room.by_lane, _LANE_NUMBER) + (place - freshest)
            store(batch.ages, rows, ages)
            store(batch.levels, rows, is_less(-1, ages) * level)
            room.places[rows] = place
            rows += 1
    return rows


@inlined
def _mark_happened(network: Network, slots: _Slots, first: int, number: int, room: _Room) -> bool:
    """Mark the lanes in which branch `number` is what happened. Says whether there are any."""
    levels = len(network.premiums)
    for lane in range(LANES):
        slot = min(first + lane, len(slots.rows) - 2)
        waited = slots.rows[slot + 1] == slots.rows[slot] and branches_of(network) > levels
        happened = slots.entries[slots.first - slot] - 1 + levels * waited
        room.by_lane[_HAPPENED, lane] = number == happened
    return bool(sum_of_lanes(load(room.by_lane, _HAPPENED)))


@kernel
def _add_residuals(network: Network, slots: _Slots, room: _Room, residuals: Floats) -> None:
    """Add each kept packet's residuals to `residuals[row, its entry + 1]`.

    Column 0 gets those of the packets that arrived since, which every sender holds.
    """
    batch, branch, expected, happened, places, by_lane = room
    last_slot = len(slots.rows) - 2
    newest = len(slots.packets)  # the first of them that some lane holds
    for first_slot in range(0, last_slot + 1, LANES):
        while newest and slots.packets[newest - 1] > slots.first - first_slot - LANES + 1:
            newest -= 1
        rows = _fill(network, slots, first_slot, newest, room)
        clear(expected, rows)
        clear(happened, rows)
        # A slot's residual is its backup, less the G that the slot before it left. That G is in the
        # branch that happened, so no further scan is needed.
        reached = 0
        for number in range(branches_of(network)):
            needed = prepare(network, batch, number, branch)
            if _mark_happened(network, slots, first_slot, number, room) or needed:
                scanned = add_branch(network, batch, rows, number, branch, expected)
                reached = max(reached, scanned)
                for packet in range(scanned):
                    term = load(by_lane, _HAPPENED) * load(batch.aheads, packet)
                    store(happened, packet, load(happened, packet) + term)

        # Sixteen slots can span several interspeaking times, so masks pick the lanes of each.
        last_row = min(slots.rows[min(first_slot + LANES, last_slot + 1)], len(residuals) - 1)
        for row in range(max(slots.rows[first_slot], 0), last_row + 1):
            own = is_equal(load(by_lane, _OWN_ROW), row)
            following = is_equal(load(by_lane, _NEXT_ROW), row)
            start = slots.starts[row]
            # Row 0 holds each lane's arrival, which is a kept packet if the sender spoke then.
            arrivals = following * load(happened, 0)
            residuals[row, 0] -= sum_of_lanes(own * arrivals)
            if slots.kept[row]:
                residuals[row, 1] -= sum_of_lanes((1 - own) * arrivals)
            for packet in range(1, reached):
                entry = places[packet] - start
                if entry >= slots.kept[row]:
                    break
                terms = own * load(expected, packet) - following * load(happened, packet)
                residuals[row, max(entry + 1, 0)] += sum_of_lanes(terms)


def read_path_residuals(
    network: Network, buffers: Buffers, gaps: Ints, kept: Ints, residuals: Floats
) -> None:
    """As `Penalty.read_residuals`, in units of η, for buffers in a row on one path."""
    entries = buffers.entries
    starts = buffers.starts
    first = int(starts[0] + gaps[0])
    rows = np.concatenate([[-1], np.repeat(np.arange(len(gaps)), gaps), [len(gaps)]])
    before = starts + gaps
    since = np.zeros(len(rows), np.int64)
    since[1:-1] = before[rows[1:-1]] - (first - np.arange(1, len(rows) - 1)) - 1
    since = np.minimum(since, len(network.hazards) - 1)
    oldest = first + int(kept[0])
    packets = starts[-1] + np.flatnonzero(entries[starts[-1] : oldest] > 1)
    slots = _Slots(entries, first, rows, since, before, kept, packets)

    batch = empty_batch(network, min(len(packets), int(network.age_limits.max()) + LANES))
    size = len(batch.levels)
    by_lane = lane_rows(4)
    by_lane[_LANE_NUMBER] = np.arange(LANES)
    places = np.zeros(size, np.int64)
    room = _Room(batch, Branch.empty(), lane_rows(size), lane_rows(size), places, by_lane)
    _add_residuals(network, slots, room, residuals)
    np.cumsum(residuals, axis=1, out=residuals)
