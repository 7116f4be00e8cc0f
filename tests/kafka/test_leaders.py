"""The newest word on each partition wins, whichever brokers answer and in whatever order."""

import itertools

from stream_pace.kafka.wire.leaders import Leader, TopicView, View, merged

ADDRESSES = {node: ("host", node) for node in (1, 2, 3)}


def view(node, epoch, in_sync=(1, 2, 3), brokers=(1, 2, 3), id="id", partitions=1):
    leaders = (Leader(node, epoch, (1, 2, 3), in_sync),) * partitions
    return View({each: ADDRESSES[each] for each in brokers}, {"t": TopicView(id, leaders)})


STALE = view(1, 4)
CURRENT = view(2, 5, in_sync=(2, 3), brokers=(2, 3))


def test_a_broker_that_is_out_of_date_is_outvoted_and_dropped():
    for answers in itertools.permutations([(1, STALE), (2, CURRENT), (3, CURRENT)]):
        assert merged(View(), dict(answers)) == CURRENT


def test_one_current_answer_beats_two_stale_ones_and_its_leader_is_kept():
    stale = view(1, 4, brokers=(1, 3))
    found = merged(View(), {1: stale, 2: CURRENT, 3: stale})
    assert (found.topics, list(found.brokers)) == (CURRENT.topics, [1, 3, 2])


def test_an_epoch_goes_back_only_on_the_word_of_every_replica_in_sync():
    assert merged(CURRENT, {1: STALE}).topics == CURRENT.topics
    assert merged(CURRENT, {1: STALE, 3: STALE}).topics == CURRENT.topics
    assert merged(CURRENT, dict.fromkeys((1, 2, 3), STALE)) == STALE


def test_a_recreated_topic_is_believed_of_most_and_starts_its_epochs_again():
    new = view(3, 0, id="new")
    assert merged(CURRENT, {1: STALE, 2: new, 3: new}).topics == new.topics
    assert merged(CURRENT, {3: new}).topics == new.topics
    assert merged(CURRENT, {3: new, 2: CURRENT}).topics == CURRENT.topics


def test_a_topic_or_partition_exists_if_any_broker_has_heard_of_it():
    unaware = View(ADDRESSES, errors={"t": 3})
    grown = view(1, 4, partitions=2)
    assert merged(STALE, {1: unaware, 2: STALE, 3: grown}) == grown
    assert merged(STALE, {1: unaware, 2: unaware}) == unaware


def test_within_an_epoch_a_leader_beats_none_and_knows_best_who_is_in_sync():
    own = view(1, 4, in_sync=(1, 2))
    assert merged(View(), {2: view(-1, 4), 3: STALE}) == STALE
    assert merged(View(), {2: STALE, 1: own, 3: STALE}) == own
