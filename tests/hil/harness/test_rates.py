from itertools import permutations

import numpy as np
import pytest

from rangeslot_hil.harness.rates import Receptions, split


def network(boards, cycles, loss, random, dead=()):
    links = list(permutations(range(boards), 2))
    heard = random.binomial(cycles, 1 - loss, len(links)).tolist()
    return {link: Receptions(cycles, cycles, 0 if link in dead else n) for link, n in zip(links, heard, strict=True)}


def test_wilsons_interval_matches_newcombes_published_example():
    """81 of 263, in Statistics in Medicine 17 (1998), 857-872."""
    assert Receptions(263, 263, 263 - 81).interval(1.96) == pytest.approx((0.2553, 0.3662), abs=1e-4)


def test_chance_loss_is_seldom_called_a_collision():
    random = np.random.default_rng(0)
    alarms = sum(bool(split(network(4, 200, 0.1, random), network(4, 200, 0.1, random)).collision) for _ in range(1000))
    assert alarms <= 3


def test_a_collision_at_one_receiver_of_a_large_lossy_network_is_found():
    random = np.random.default_rng(0)
    rates = split(network(38, 100, 0.05, random, dead={(1, 7), (2, 7)}), network(38, 28, 0.05, random))
    assert rates.collision == pytest.approx(2 / (38 * 37))
    assert rates.collision_interval[0] <= rates.collision <= rates.collision_interval[1]
    assert rates.loss == pytest.approx(0.05, abs=0.003)


def test_reports_that_were_never_sent_are_loss():
    rates = split({"link": Receptions(1000, 600, 600)}, {"link": Receptions(1000, 1000, 1000)})
    assert (rates.collision, rates.loss) == (0, 0.4)


def test_a_link_that_never_worked_is_loss():
    dead = {"near": Receptions(500, 500, 500), "far": Receptions(500, 500, 0)}
    assert (split(dead, dead).collision, split(dead, dead).loss) == (0, 0.5)
