from pathlib import Path

import numpy as np
import pytest
from ldpc_study import PUBLISHED, block_errors, digest, fixed_bits, half_rate_code, over_awgn

from scenarios.coding.frame_code import frame_code
from scenarios.coding.ldpc import LdpcCode, choose_base_graph
from scenarios.constellation import Constellation
from scenarios.errors import InputError
from solvers.coding.decoding import decode
from solvers.kernels.ldpc import MAX_ROW_DEGREE, decode_words


def code_for(rate, data_slots, subcarriers=1, bits=2):
    return frame_code(
        rate=rate,
        iterations=20,
        subcarriers=subcarriers,
        data_slots=data_slots,
        bits_per_symbol=bits,
    )


def test_the_encoder_gives_sionnas_bits():
    lines = Path(__file__).with_name("ldpc_digests.txt").read_text().splitlines()
    used = set()
    for *sizes, expected in (line.split() for line in lines if not line.startswith("#")):
        k, n, bits = map(int, sizes)
        code = LdpcCode(k=k, n=n, base_graph=choose_base_graph(k, k / n))
        sent = code.encode(fixed_bits(k))[:, code.sent_bits(n // bits, bits).ravel()]
        assert digest(sent) == expected, sizes
        assert np.diff(code.graph.row_starts).max() <= MAX_ROW_DEGREE
        used.add((code.base_graph, code.lifting_size))
    assert {graph for graph, _ in used} == {1, 2} and len({size for _, size in used}) == 51


@pytest.mark.parametrize("seed", range(30))
def test_any_frame_is_refused_or_carries_codewords_that_decode(seed):
    rng = np.random.default_rng(seed)
    rate, bits = rng.uniform(0.2, 0.95), int(rng.choice([2, 4, 6]))
    slots, subcarriers = int(np.exp(rng.uniform(0, 6))), int(rng.choice([1, 3, 64]))
    try:
        code = code_for(rate, slots, subcarriers, bits)
    except InputError as error:
        slots = int(str(error).split("slots until ")[1].split()[0])
        code = code_for(rate, slots, subcarriers, bits)
    assert code.codewords * code.k == pytest.approx(rate * code.symbols * bits, abs=code.codewords)

    information = rng.integers(2, size=(2, code.codewords, code.k), dtype=np.uint8)
    graph, words = code.ldpc.graph, code.ldpc.encode(information[0])
    assert not np.bitwise_xor.reduceat(words[:, graph.bits], graph.row_starts[:-1], axis=1).any()

    sent = code.encode(information)
    decoded = decode(code, np.where(sent, np.inf, -np.inf))
    assert np.array_equal(decoded.information, information) and decoded.valid.all()
    assert np.array_equal(decoded.X, Constellation(2**bits).modulate(sent))


def test_a_wrecked_codeword_marks_only_its_own_symbols():
    code = code_for(0.5, data_slots=101, subcarriers=181)
    assert (code.codewords, code.ldpc.base_graph) == (3, 1)
    information = np.random.default_rng(0).integers(2, size=(2, 3, code.k), dtype=np.uint8)
    llr = 8.0 * code.encode(information) - 4
    llr[:, 1, :30] *= -1  # the second user's first codeword fills 33 slots and a part
    decoded = decode(code, llr)
    assert decoded.meets_checks.tolist() == [[True] * 3, [False, True, True]]
    assert not decoded.valid[:, 1, :33].any() and decoded.valid[:, 1, 34:].all()
    assert decoded.valid[:, 0].all()


def test_information_bits_take_the_most_reliable_places_of_16_qam():
    code = code_for(0.5, data_slots=250, bits=4)
    is_information = code.places[0] < code.k
    assert is_information[:, 0].all() and is_information[:, 2].any()  # the signs of both parts
    assert not is_information[:, [1, 3]].any()


@pytest.mark.parametrize("rate", [0.5, 0.8])
def test_a_wrong_bit_is_corrected_however_sure_it_is(rate):
    code = code_for(rate, data_slots=90)
    information = np.random.default_rng(0).integers(2, size=(180, 1, code.k), dtype=np.uint8)
    flipped = np.eye(180, dtype=bool).reshape(180, 90, 2)  # another bit in each word
    llr = np.where(code.encode(information)[0] ^ flipped, np.inf, -np.inf)
    assert np.array_equal(decode(code, llr).information, information)


def test_no_information_is_no_codeword():
    code = half_rate_code(200)
    assert not decode(code, np.zeros((1, 100, 2))).valid.any()


@pytest.mark.parametrize(
    ("rate", "slots", "message"),
    [
        (0.1, 90, "rate from 0.2 to 0.95"),
        (1.0, 90, "rate from 0.2 to 0.95"),
        (0.5, 8, "at least 12 information bits.* until 12 of them"),
        (0.95, 50, "even without noise.*code_rate=0"),
    ],
)
def test_refusals_say_what_would_work(rate, slots, message):
    with pytest.raises(InputError, match=message):
        code_for(rate, slots)


def test_the_kernel_is_the_sum_product_algorithm():
    """Against the textbook's tanh rule, one check at a time."""
    rng, code = np.random.default_rng(1), LdpcCode(k=40, n=100, base_graph=2)
    graph, llr = code.graph, rng.normal(0, 2, code.length)
    odds = np.exp(llr).reshape(1, -1, code.lifting_size)
    decode_words(odds, graph.row_starts, graph.columns, graph.shifts, 3, np.zeros(1, bool))

    messages = np.zeros(graph.bits.shape)
    for _, row, z in np.ndindex(3, code.rows, code.lifting_size):
        entries = slice(*graph.row_starts[row : row + 2])
        bits = graph.bits[entries, z]
        extrinsic = llr[bits] - messages[entries, z]
        tanh = np.tanh(extrinsic / 2)
        messages[entries, z] = 2 * np.arctanh(tanh.prod() / tanh)
        llr[bits] = extrinsic + messages[entries, z]
    assert np.log(odds.ravel()) == pytest.approx(llr, abs=1e-5)


@pytest.mark.parametrize(("eb_n0_db", "words"), [(1.0, 500), (1.5, 2000)])
def test_the_bler_is_near_the_published_curve(eb_n0_db, words):
    """Updating row by row converges faster than flooding, which gains a little."""
    bler = block_errors(half_rate_code(1024), eb_n0_db, words, seed=0) / words
    assert PUBLISHED[eb_n0_db] / 4 < bler < PUBLISHED[eb_n0_db]


def test_more_iterations_decode_more():
    information, llr = over_awgn(np.random.default_rng(0), half_rate_code(400), 2.5, 100)
    few, many = (decode(half_rate_code(400, n), llr).information != information for n in (2, 20))
    assert few.any(-1).sum() > 50 > 10 > many.any(-1).sum()
