import json
import math
import random
from decimal import Decimal, localcontext

import numpy as np
import pytest

from spanlife.ingest.payloads.json_scanner import scan_lists


def scanned_bits(texts):
    scanned = scan_lists(f"[{','.join(texts)}]".encode())
    return None if scanned is None else scanned[1].tobytes()


def float_bits(texts):
    return np.array([float(text) for text in texts]).tobytes()


@pytest.mark.parametrize("style", ["{!r}", "{:.0f}", "{:.1f}", "{:.3f}", "{:.9f}", "{:.18E}"])
def test_readings_as_publishers_print_them_are_all_taken_and_exact(style):
    generator = np.random.default_rng(1)
    values = generator.normal(size=30_000) * 10.0 ** generator.integers(-9, 6, 30_000)
    texts = [style.format(value) for value in values.tolist()]
    assert scanned_bits(texts) == float_bits(texts)


def test_any_digits_and_exponent_give_the_nearest_float():
    generator = random.Random(2)
    texts = [
        f"{generator.randrange(10 ** generator.randint(1, 19))}e{generator.randint(-280, 280)}"
        for _ in range(30_000)
    ]
    texts += ["-0", "-0.0", "0e999", "9007199254740991.9", "9999999999999999999e280", "1e-280"]
    taken = [text for text in texts if scanned_bits([text])]
    assert len(taken) > 0.99 * len(texts)
    assert scanned_bits(taken) == float_bits(taken)


def test_numbers_at_and_beside_the_middle_of_two_floats_are_exact_or_declined():
    generator = random.Random(3)
    with localcontext(prec=200):
        for _ in range(5000):
            low = generator.uniform(1, 2) * 2.0 ** generator.randint(-70, 70)
            middle = (Decimal(low) + Decimal(math.nextafter(low, math.inf))) / 2
            texts = [f"{middle:.18e}"]
            assert scanned_bits(texts) in (None, float_bits(texts))
    for text in ("1e23", "9007199254740993", "9007199254740995", "5e-324", "1" * 25):
        assert scanned_bits([text]) in (None, float_bits([text]))


def test_it_takes_exactly_the_short_lists_that_are_json():
    generator = random.Random(4)
    for _ in range(40_000):
        text = "[" + "".join(generator.choices("00159..,,-+e ", k=generator.randint(1, 9))) + ",1]"
        try:
            expected = [json.loads(text, parse_int=float)]
        except ValueError:
            expected = None
        scanned = scan_lists(text.encode())
        if scanned is not None or "e" not in text:
            assert (scanned and scanned[1].tolist()) == expected, text


def test_brackets_in_text_are_text():
    rest, values = scan_lists(b'{"a[1]": [1, null], "b": [NaN, 4]}')
    assert rest == b'{"a[1]": [], "b": []}'
    np.testing.assert_array_equal(values, [[1, np.nan], [np.nan, 4]])
