"""The lease on a fake clock, against a model of etcd."""

import heapq
from itertools import count
from random import Random

import pytest

from gateway.standby import lease as timing
from gateway.standby.lease import Entry, Lease


class World:
    def __init__(self):
        self.now, self.key, self._revisions = 0.0, Entry(), count(1)

    def lease(self, claim, rate=1.0, offset=0.0):
        return Lease(claim, lambda: self.now * rate + offset)

    def serve(self, swap):
        """What etcd answers: the key, and the swap if it was made."""
        if swap and swap.revision == self.key.revision:
            self.key = Entry(next(self._revisions), swap.value)
            return self.key, swap
        return self.key, None

    def call(self, lease, at, *, takes=0.0, can_write=True, lost=False):
        self.now = at
        answer = self.serve(lease.next_swap(can_write))
        self.now += takes
        if not lost:
            lease.heard(*answer)
        return lease.term


@pytest.fixture
def pair():
    """At 10 s, a has just claimed the key at revision 1, and b has seen that."""
    world = World()
    a, b = world.lease(b"a"), world.lease(b"b")
    assert world.call(a, 0) is None
    assert world.call(a, 10) == 1
    assert world.call(b, 10) is None
    return world, a, b


def test_a_renewal_counts_from_when_it_was_sent(pair):
    world, a, _ = pair
    assert world.call(a, 10.25, takes=0.3) == 1
    world.now = 11.24
    assert a.term == 1
    world.now = 11.25
    assert a.term is None


def test_the_standby_counts_from_when_it_heard_of_a_change(pair):
    world, a, b = pair
    world.call(a, 10.25)
    world.call(b, 10.3, takes=0.2)
    assert world.call(b, 11.99) is None
    assert world.call(b, 12.0) == 3
    assert world.call(a, 12.0) is None


def test_a_failed_compare_deposes_at_once(pair):
    world, a, _ = pair
    world.key = Entry(7, b"somebody")
    assert world.call(a, 10.25) is None


def test_a_renewal_whose_answer_was_lost_grants_no_time_and_costs_no_term(pair):
    world, a, _ = pair
    world.call(a, 10.25, lost=True)
    assert world.call(a, 10.65) == 1
    assert world.call(a, 11.0, lost=True) is None
    assert world.call(a, 11.1) is None
    assert world.call(a, 11.2) == 1


def test_a_claim_whose_answer_was_lost_is_taken_up(pair):
    world, _, b = pair
    world.call(b, 11.5, lost=True)
    assert world.call(b, 11.9) is None
    assert world.call(b, 12.0) == 2


def test_a_node_that_cannot_write_neither_renews_nor_claims(pair):
    world, a, b = pair
    assert world.call(a, 10.9, can_write=False) == 1
    assert world.call(b, 20, can_write=False) is None
    assert world.key == Entry(1, b"a")


def test_a_resigned_key_goes_to_the_other_node_and_does_not_come_back(pair):
    world, a, b = pair
    a.resign()
    assert a.term is None
    assert [world.call(a, 10.1), world.call(a, 10.2)] == [None, None]
    assert [world.call(b, 10.2), world.call(b, 10.3)] == [None, 3]
    for tick in range(40):
        assert (world.call(b, 10.5 + tick / 4), world.call(a, world.now)) == (3, None)


def test_a_resigned_key_that_nobody_takes_is_claimed_again(pair):
    world, a, _ = pair
    a.resign()
    assert [world.call(a, at) for at in (10.0, 11.4, 11.5)] == [None, None, 3]


def test_a_deleted_key_is_not_vacant(pair):
    world, _, b = pair
    world.key = Entry()
    assert [world.call(b, at) for at in (10.1, 10.2, 11.5, 11.6)] == [None, None, None, 2]


def overlaps(seed):
    """Plays a minute of faults, then ten quiet seconds. Gives the times when both could write."""
    world, chance, agenda, order = World(), Random(seed), [], count()
    # The clocks disagree by hours, and run at rates that differ by far more than real ones do.
    leases = [
        world.lease(c, chance.uniform(0.9, 1.1), chance.uniform(0, 1e4)) for c in (b"a", b"b")
    ]

    def after(delay_s, action, *arguments):
        heapq.heappush(agenda, (world.now + delay_s, next(order), action, arguments))

    def befalls(odds):
        return world.now < 60 and chance.random() < odds

    def delay_s():
        """A network's usual delay, a slow one, or a freeze."""
        return chance.uniform(0, 4 if befalls(0.03) else 0.5 if befalls(0.2) else 0.01)

    def ask(lease):
        if befalls(0.01):
            lease.resign()
        swap, there_s, back_s = lease.next_swap(not befalls(0.05)), delay_s(), delay_s()
        is_answered = not befalls(0.1)
        after(there_s, serve, lease if is_answered else None, swap, back_s)
        # A request that is given up may still reach etcd, after those that follow it.
        if not is_answered:
            after(0.4, ask, lease)

    def serve(lease, swap, back_s):
        answer = world.serve(swap)
        if lease:
            after(back_s, hear, lease, answer)

    def hear(lease, answer):
        lease.heard(*answer)
        after(0.25 if lease.term else 0.1, ask, lease)

    both, terms = [], []
    for lease in leases:
        ask(lease)
    while world.now < 70:
        world.now, _, action, arguments = heapq.heappop(agenda)
        action(*arguments)
        # Only an event grants a term, so an overlap would begin at one.
        held = [(lease.term, n) for n, lease in enumerate(leases) if lease.term]
        both += [world.now] if held[1:] else []
        terms += held
    if not both:
        assert terms == sorted(terms), "a term went back"
        assert len(dict(terms)) == len(set(terms)), "two nodes had one term"
        assert held, "nobody is active after the faults have ended"
    return both


def test_two_nodes_never_hold_it_at_once():
    assert [seed for seed in range(200) if overlaps(seed)] == []


def test_the_model_finds_a_wait_that_is_too_short(monkeypatch):
    monkeypatch.setattr(timing, "WAIT_S", 0.9)
    assert any(overlaps(seed) for seed in range(200))
