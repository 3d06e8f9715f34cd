import numpy as np
import pandas as pd
import pytest

from forecasters.choice import choose_model


def errors(days, ratio, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    weather = rng.uniform(1, 3, days)
    return pd.DataFrame({"a": weather, "b": weather * (ratio + rng.normal(0, noise, days))})


def test_a_clear_lead_takes_over_and_says_why():
    choice, reason = choose_model("a", errors(14, 0.8, noise=0).assign(c=lambda e: e["a"] * 0.9))
    assert (choice, reason) == ("b", "b's error was 20.0% below a's over 14 days")


@pytest.mark.parametrize(
    "daily",
    [errors(6, 0.5), errors(28, 0.99, noise=0), errors(28, 1.3), pd.DataFrame()],
    ids=["too few days", "too small", "worse", "no scores"],
)
def test_anything_less_changes_nothing(daily):
    assert choose_model("a", daily) == ("a", None)


def test_chance_seldom_changes_the_model():
    changes = sum(choose_model("a", errors(28, 1.0, 0.2, seed))[0] == "b" for seed in range(200))
    assert changes < 15


def test_a_model_is_judged_by_the_fallback_on_the_nights_that_it_failed():
    daily = errors(14, 1.0, noise=0)
    fallback = 2 * daily["a"][::2]
    daily.loc[fallback.index, "a"] = np.nan
    assert choose_model("a", daily) == ("a", None)
    assert choose_model("a", daily, fallback)[0] == "b"


def test_a_challenger_that_is_failing_does_not_take_over_for_its_better_days():
    daily = errors(28, 0.5)
    daily.loc[21:, "b"] = np.nan
    assert choose_model("a", daily) == ("a", None)
