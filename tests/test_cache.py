from ceitr_core.cache import Cache


def test_the_part_that_was_used_longest_ago_goes_first_even_after_a_look_at_the_latest():
    cache = Cache(2)
    for key in "aba":
        cache.get(key, key.upper)
    assert cache.latest == ("b", "B")
    cache.get("c", "C".upper)
    assert [cache.get(key, lambda: "computed again") for key in "ab"] == ["A", "computed again"]
