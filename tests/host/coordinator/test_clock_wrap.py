from rangeslot.coordinator.clock import GatewayClock


def test_one_quick_answer_does_not_date_the_counter_past_half_its_wrap():
    clock = GatewayClock()
    clock.note_ack(0, 0, 1)
    for second in range(1, 1200):
        assert second - 0.5 < clock.earliest_s(second * 10**6 % 2**30) <= second
        clock.note_ack(second, (second * 10**6 + 200_000) % 2**30, second + 1)
