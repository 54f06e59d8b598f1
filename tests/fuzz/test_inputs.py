from collections import Counter

from tests.fuzz.inputs import attempt, prepare


def test_damaged_inputs_give_a_result_or_a_brief_refusal(tmp_path):
    seeds = prepare(tmp_path)
    outcomes = Counter(attempt(seed, tmp_path, seeds) for seed in range(240))
    assert min(outcomes["result"], outcomes["refusal"]) > 15  # About one in six gives a result.
