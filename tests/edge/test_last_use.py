"""A bid tells the market what the home used when it was left alone."""

from tests.edge.bench import Bench


def test_a_bid_tells_the_last_whole_slots_use_unless_that_was_curtailed_or_recovering(tmp_path):
    bench = Bench(tmp_path)
    assert bench.next_bid().last_kw is None
    award = bench.win(1.0)
    bench.run(12 * 900)
    told = {(bid.slot_start - 1800 - award.slot_start) // 900: bid.last_kw for bid in bench.bids}
    assert [told[slot] for slot in (-2, -1, 0, 1, 10)] == [2, 2, None, None, 2]
