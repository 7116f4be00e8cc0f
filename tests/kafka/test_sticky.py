from hypothesis import given
from hypothesis import strategies as st

from stream_pace.kafka.wire.groups.sticky import Claim, share_out

claim = st.builds(Claim, st.integers(-1, 3), st.lists(st.integers(-1, 30)))


@given(st.integers(0, 25), st.dictionaries(st.sampled_from("abcdef"), claim, min_size=1))
def test_whatever_is_claimed_each_partition_has_one_member_and_shares_are_even(count, claims):
    shared = share_out(range(count), claims)
    assert sorted(p for own in shared.values() for p in own) == list(range(count))
    assert max(map(len, shared.values())) - min(map(len, shared.values())) <= 1


@given(st.integers(1, 50), st.integers(1, 8))
def test_a_join_moves_only_the_newcomers_share_and_a_stop_only_the_leavers(count, members):
    before = share_out(range(count), {str(number): Claim() for number in range(members)})
    claims = {member: Claim(1, own) for member, own in before.items()}
    joined = share_out(range(count), claims | {"!new": Claim()})
    assert len(joined["!new"]) == count // (members + 1)
    assert all(set(joined[member]) <= set(own) for member, own in before.items())
    claims = {member: Claim(2, own) for member, own in joined.items() if member != "0"}
    after = share_out(range(count), claims)
    assert all(set(after[member]) >= set(claim.partitions) for member, claim in claims.items())


def test_a_member_that_was_dropped_does_not_get_back_what_another_has_taken():
    claims = {"dropped": Claim(1, [0, 1]), "stayed": Claim(2, [0]), "other": Claim(2, [1, 2])}
    assert share_out(range(3), claims) == {"stayed": [0], "other": [1], "dropped": [2]}
