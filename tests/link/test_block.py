import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import cpmrx
from tests import textbook
from tests.links import RSC, make_link

INDICES = [
    "1/2",
    "1/3",
    "1/4",
    "1/5",
    "2/5",
    "3/8",
    "7/10",
    "1",
    "2/3",
    ["4/16", "5/16"],
    ["1/2", "1/3", "1/6"],
]
CODES = [None, RSC, {"generators": ["5", "7", "7"]}, {"generators": ["23", "35"], "recursive": True}]


@settings(max_examples=120)
@given(
    st.sampled_from([2, 4, 8, 16]),
    st.sampled_from(INDICES),
    st.sampled_from(["rec", "rc", "gauss"]),
    st.integers(1, 3),
    st.integers(2, 5),
    st.integers(20, 45).map(lambda n: 2 * n),
    st.integers(0, 14),
    st.sampled_from(CODES),
    st.sampled_from(["gray", "natural"]),
)
@example(4, "1/5", "rc", 2, 2, 64, 7, RSC, "gray")
@example(2, "1/2", "gauss", 4, 2, 64, 5, RSC, "gray")
@example(8, "3/8", "rc", 2, 2, 64, 3, RSC, "gray")
@example(4, ["4/16", "5/16"], "rc", 3, 2, 64, 8, RSC, "gray")
@example(4, ["4/16", "5/16"], "rc", 3, 2, 64, 2, None, "gray")
def test_any_link_is_continuous_cyclic_and_decodes(
    order, h, pulse, length, rate, symbols, prefix, code, mapping
):
    bt = {"bt": 0.3} if pulse == "gauss" else {}
    try:
        link = make_link(order, h, pulse, length, rate, symbols, prefix, code, mapping=mapping, **bt)
    except cpmrx.InputError as error:
        if "same samples" not in str(error) and "close" not in str(error) and "multiple" not in str(error):
            raise
        assume(False)
    bits = np.random.default_rng(symbols).integers(0, 2, (5, link.info_bits), np.uint8)
    samples = cpmrx.modulate(link, bits)

    np.testing.assert_allclose(abs(samples), 1, atol=1e-6)
    # One unbroken CPM signal, so the phase is continuous across the blocks' joins too.
    np.testing.assert_allclose(
        samples, textbook.cpm(link.waveform, link.frame_digits(bits).ravel()), atol=1e-5
    )
    frames = samples.reshape(5, -1)
    np.testing.assert_allclose(frames[:, : link.prefix_samples], frames[:, link.block_samples :], atol=1e-6)
    np.testing.assert_array_equal(cpmrx.decode(link, samples, [1], 0).bits, bits)


def test_the_reference_block_is_the_papers(reference):
    assert list(reference.layout.forced) == [497, 498, 510, 511]
    assert (len(reference.layout.data), reference.channel_bits, reference.info_bits) == (508, 1016, 506)


def test_a_block_that_cannot_close_names_one_that_can():
    with pytest.raises(cpmrx.InputError, match="use symbols = 66"):
        make_link(symbols=65)
    assert make_link(symbols=66).block.symbols == 66


def test_a_piece_far_into_a_stream_has_the_right_phase():
    link = make_link(4, "1/5", prefix=7)
    bits = np.random.default_rng(0).integers(0, 2, (20, link.info_bits))
    whole = cpmrx.modulate(link, bits).reshape(20, -1)
    piece = cpmrx.modulate(link, bits[13:], first_frame=10**13 + 13)
    np.testing.assert_allclose(piece, whole[13:].ravel(), atol=1e-6)
    np.testing.assert_array_equal(cpmrx.decode(link, piece, [1], 0, first_frame=13).bits, bits[13:])
