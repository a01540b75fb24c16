"""The LDPC code over AWGN. Run it to print the tables of docs/coding.md.

    python tests/support/ldpc_study.py bler      # beside the published curve
    python tests/support/ldpc_study.py speed     # beside Sionna's decoder
    python tests/support/ldpc_study.py digests   # of Sionna's encoder, for the tests

The last two need the package sionna-no-rt, which the project and its tests do without.
"""

import hashlib
import sys
import time

import numpy as np

from scenarios.coding.frame_code import frame_code
from scenarios.coding.ldpc import MAX_INFORMATION_BITS, choose_base_graph
from scenarios.constellation import Constellation
from scenarios.randomness import complex_normal
from solvers.coding.decoding import decode

# AFF3CT's reference for (1024, 512) with 20 flooding iterations: the BLER by Eb/N0 in dB.
PUBLISHED = {1.0: 0.477, 1.5: 0.0623, 2.0: 2.8e-3, 2.5: 4.6e-5}
QPSK = Constellation(4)
BATCH = 100  # codewords


def half_rate_code(n, iterations=20):
    return frame_code(
        rate=0.5, iterations=iterations, subcarriers=1, data_slots=n // 2, bits_per_symbol=2
    )


def over_awgn(rng, code, eb_n0_db, words):
    """Send random words as the users of one frame. Return their bits and the received LLRs."""
    information = rng.integers(2, size=(words, 1, code.k), dtype=np.uint8)
    X = QPSK.modulate(code.encode(information))[0]
    N0 = code.symbols / code.k / 10 ** (eb_n0_db / 10)
    Y = X + np.sqrt(N0) * complex_normal(rng, *X.shape)
    # The closed form for 4-QAM, whose bit 1 has the positive amplitude.
    return information, 2 * np.sqrt(2) / N0 * np.stack([Y.real, Y.imag], axis=-1)


def block_errors(code, eb_n0_db, words, seed):
    rng = np.random.default_rng(seed)
    errors = 0
    for _ in range(words // BATCH):
        information, llr = over_awgn(rng, code, eb_n0_db, BATCH)
        errors += np.count_nonzero((decode(code, llr).information != information).any(-1))
    return errors


def print_bler():
    for (eb_n0_db, published), words in zip(
        PUBLISHED.items(), (5_000, 10_000, 50_000, 400_000), strict=True
    ):
        errors = block_errors(half_rate_code(1024), eb_n0_db, words, seed=2026)
        print(f"{eb_n0_db} dB: {errors} of {words} = {errors / words:.2g}; published {published}")


def print_speed(words=2000):
    """Decode the same received words with both decoders, in CPU time on one thread."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    encoder = LDPC5GEncoder(500, 1000, num_bits_per_symbol=2)
    sionna = LDPC5GDecoder(encoder, num_iter=20)

    def by_sionna(llr):
        with torch.inference_mode():
            ratios = torch.tensor(llr.reshape(len(llr), -1), dtype=torch.float32)
            return sionna(ratios).numpy()[:, None]

    decoders = {
        "Sionna, 20 iterations": by_sionna,
        "ours, 11": lambda llr: decode(half_rate_code(1000, 11), llr).information,
        "ours, 20": lambda llr: decode(half_rate_code(1000, 20), llr).information,
    }
    for eb_n0_db in (1.0, 1.5, 2.0):
        rng = np.random.default_rng(2026)
        information, llr = over_awgn(rng, half_rate_code(1000), eb_n0_db, words)
        for name, decoder in decoders.items():
            decoder(llr[:BATCH])
            began = time.process_time()
            decoded = np.vstack([decoder(batch) for batch in np.split(llr, words // BATCH)])
            rate = words / (time.process_time() - began)
            errors = np.count_nonzero((decoded != information).any(-1))
            print(f"{eb_n0_db} dB, {name}: {rate:,.0f} codewords/s, {errors} of {words} wrong")


def fixed_bits(k):
    """Return three words of `k` bits that depend on no library's random numbers."""
    data = np.frombuffer(hashlib.shake_128(str(k).encode()).digest(3 * k), np.uint8)
    return (data % 2).reshape(3, k)


def digest(bits):
    return hashlib.sha256(np.asarray(bits, np.uint8).tobytes()).hexdigest()[:12]


def digest_sizes():
    """Yield (k, n, bits per symbol), which reach all 51 lifting sizes and both graphs."""
    sizes = {*np.geomspace(12, 8448, 90).round().astype(int).tolist()}
    sizes |= {192, 193, 292, 293, 560, 561, 640, 641, 3824, 3825, 3840}  # where a rule changes
    for number, k in enumerate(sorted(sizes)):
        for turn, rate in enumerate((0.21, 0.5, 0.85)):
            bits = (2, 4, 6)[(number + turn) % 3]
            n = round(k / rate / bits) * bits
            if 0.2 <= k / n <= 0.92 and k <= MAX_INFORMATION_BITS[choose_base_graph(k, k / n)]:
                yield k, n, bits


def print_digests():
    import sionna
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    print(f"# Of the LDPC5GEncoder of Sionna {sionna.__version__}, by tests/support/ldpc_study.py.")
    print("# k, n, bits per symbol, and the digest of three codewords.")
    for k, n, bits in digest_sizes():
        encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=bits)
        words = encoder(torch.tensor(fixed_bits(k), dtype=torch.float32))
        print(k, n, bits, digest(words.numpy()))


if __name__ == "__main__":
    {"bler": print_bler, "speed": print_speed, "digests": print_digests}[sys.argv[1]]()
