import pytest
from corpus.seeded.generate import problems
from corpus.seeded.runner import breaches, outcomes
from corpus.seeded.table import table


@pytest.mark.corpus
def test_none_is_falsely_verified_and_at_most_1_in_200_is_worse_than_its_reference():
    ended = list(outcomes(problems(), jobs=2))
    broken = breaches(ended)
    print(table(ended))
    assert not broken, "\n".join(broken)
    # A solver that accepts nothing would break no promise.
    assert sum(outcome.verdict == "verified" for outcome in ended) >= 0.9 * len(ended)
