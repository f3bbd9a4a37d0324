"""The whole paper in one file: from the channel to the bit errors, with both baselines.

Jeong, Farhang, Perović and Flanagan, "Joint CFO and Channel Estimation for RIS-aided Multi-user
Massive MIMO Systems". This is an independent reproduction, under the MIT licence. Section and
equation numbers are the paper's.

K users send OFDM pilots to a base station with M antennas, directly and over a reconfigurable
intelligent surface (RIS) of R elements. Each user has its own carrier frequency offset (CFO). The
base station estimates the CFOs and the channels, sets the RIS, and then receives data. There are
three schemes for the training: "printed", which is the paper's method, "tdma" and "ofdma".

The file needs only NumPy. Copy it anywhere, and `python paper.py` prints a table of the schemes.
To read it, start with `trial` and `train` near the end: they call all the rest.

To draw the paper's Fig. 8 and Fig. 11, put this script beside the file. It takes under a minute::

    import matplotlib.pyplot as plt
    import paper

    trials = 10
    snrs_db = [0, 10, 20, 30]
    ebn0s_db = [-42, -38, -34, -30]
    _, (fig_8, fig_11) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for scheme in paper.SCHEMES:
        nmse = [paper.average(scheme, trials, snr_db=x)["cir_nmse"] for x in snrs_db]
        ber = [paper.average(scheme, trials, ebn0_db=x)["ber"] for x in ebn0s_db]
        fig_8.semilogy(snrs_db, nmse, "o-", label=scheme)
        fig_11.semilogy(ebn0s_db, ber, "o-", nonpositive="mask")  # leaves out a BER of zero
    fig_8.set(xlabel="SNR (dB)", ylabel="Channel NMSE")
    fig_11.set(xlabel="Eb/N0 over one path (dB)", ylabel="Bit error rate")
    fig_8.legend()
    plt.savefig("figures.pdf")

To try other pilots, edit `pilot_sequence`, which all three schemes use, or one scheme's own
`..._pilots`. The channel estimators work with the pilots that were sent, and each `..._pilots`
says what must stay as it is.

For readers who know MATLAB: indices start at 0, so user k here is the paper's user k + 1. A range
`a:b` leaves out b, and `a::n` takes every n-th entry from a on. `A @ B` is the matrix product,
`A * B` is MATLAB's `.*`, and `A.conj().T` is `A'`. A comment such as g[user, antenna, path, tap]
names the axes of an array.
"""

import math
import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Generator = np.random.Generator

SCHEMES = ("printed", "tdma", "ofdma")

# The settings of section VII that are no argument of `trial`.
WAVELENGTH_M = 0.15  # λ, at a carrier of 2 GHz
PSK_BITS = 4  # in one data symbol, which makes it 16-PSK
FIRST_STEP = 1000.0  # μ₀ of the line search
SHRINK = 0.5  # its ϱ
MARGIN = 1e-5  # its δ
TOLERANCE = 1e-5  # ours: the search ends when a step gains less than this share


# --------------------------------------------------------------------------------------------------
# Sections II and VII: the geometry, the channel and the received samples
# --------------------------------------------------------------------------------------------------


def complex_gaussian(rng: Generator, shape: tuple[int, ...], power: float) -> Array:
    """Draw independent circular Gaussian numbers of the given mean power."""
    real = rng.standard_normal(shape)
    imaginary = rng.standard_normal(shape)
    return math.sqrt(power / 2) * (real + 1j * imaginary)


def positions(
    users: int, antennas: int, elements: int, bs_y_m: float = 200
) -> tuple[Array, Array, Array]:
    """Return the places of the users, the antennas and the elements, as in Fig. 6.

    Each array has a row (x, y, z) for each of them, in metres. `bs_y_m` is the y of the base
    station: at the paper's 200, it stands where a flat mirror would send the users' waves.
    """
    spacing = WAVELENGTH_M / 2

    user_places = np.zeros((users, 3))
    for k in range(users):
        user_places[k] = 200 + k, -200, 0

    antenna_places = np.zeros((antennas, 3))  # a line along x
    for m in range(antennas):
        antenna_places[m] = 200 + spacing * (m - (antennas - 1) / 2), bs_y_m, 0

    rows = math.isqrt(elements)  # the grid is as near to a square as R allows
    while elements % rows != 0:
        rows -= 1
    columns = elements // rows
    element_places = np.zeros((elements, 3))  # in the plane x = 0, around the origin
    for r in range(elements):
        y = spacing * (r % columns - (columns - 1) / 2)
        z = spacing * (r // columns - (rows - 1) / 2)
        element_places[r] = 0, y, z

    return user_places, antenna_places, element_places


def draw_channel(
    rng: Generator,
    users: int,
    antennas: int,
    elements: int,
    taps: int,
    kappa_db: float,
    bs_y_m: float = 200,
) -> Array:
    """Draw the channel impulse responses (CIRs), g[user, antenna, path, tap].

    Path 0 is the direct one, and path r goes over element r. Each has the mean power 1. Its first
    tap is the line of sight, which has κ times the power of all the scattered taps together.
    """
    check_sizes(users, antennas, elements, taps)
    scattered_power = 1 / (1 + 10 ** (kappa_db / 10))
    shape = (users, antennas, elements + 1, taps)
    if taps == 1:  # the only tap holds both parts
        g = complex_gaussian(rng, shape, scattered_power)
    else:
        g = complex_gaussian(rng, shape, scattered_power / (taps - 1))
        g[:, :, :, 0] = 0

    # The phase of a line of sight follows from the length of its path.
    user_places, antenna_places, element_places = positions(users, antennas, elements, bs_y_m)
    for k in range(users):
        for m in range(antennas):
            direct = np.linalg.norm(antenna_places[m] - user_places[k])
            to_elements = np.linalg.norm(element_places - user_places[k], axis=1)
            from_elements = np.linalg.norm(element_places - antenna_places[m], axis=1)
            lengths = np.append(direct, to_elements + from_elements)  # lengths[path]
            phases = np.exp(-2j * np.pi * lengths / WAVELENGTH_M)
            g[k, m, :, 0] += math.sqrt(1 - scattered_power) * phases
    return g


def draw_cfo(rng: Generator, users: int) -> Array:
    """Draw each user's CFO ε, in subcarrier spacings, uniformly from (−0.5, 0.5]."""
    return 0.5 - rng.random(users)


def dft_patterns(elements: int) -> Array:
    """Return the reflection coefficients of the training, Φ[path, block]: a DFT matrix.

    There is one block for each of the R + 1 paths. Row 0, the direct path, is all ones.
    """
    paths = elements + 1
    patterns = np.zeros((paths, paths), complex)
    for r in range(paths):
        patterns[r] = np.exp(-2j * np.pi * r * np.arange(paths) / paths)
    return patterns


def prefix_length(taps: int) -> int:
    """Return L_CP, the samples of a block's prefix. It must hold a whole slot of L samples."""
    return taps + 2


def add_prefix(pilots: Array, prefix: int, copied_from: str) -> Array:
    """Put `prefix` samples in front of each block of pilots[user, block, sample].

    The usual cyclic prefix is copied from the "end" of the block. The paper's method needs one
    that is copied from its "start". Returns sent[user, block, prefix + sample].
    """
    samples = pilots.shape[2]
    first = {"start": 0, "end": samples - prefix}[copied_from]
    copied = (first + np.arange(prefix)) % samples  # a block shorter than the prefix is repeated
    return np.concatenate([pilots[:, :, copied], pilots], axis=2)


def rotation(cfo: float, times: Array, subcarriers: int) -> Array:
    """Return exp(j2π ε t / N): what a CFO multiplies the samples at these times by."""
    return np.exp(2j * np.pi * cfo * times / subcarriers)


def receive(
    rng: Generator,
    sent: Array,
    prefix: int,
    patterns: Array,
    g: Array,
    cfo: Array,
    noise_power: float,
) -> Array:
    """Send sent[user, block, sample] over the channel. Returns y[antenna, block, sample].

    This is eq. (1), with an ordinary convolution: the echo of a block runs on into the next.
    Behind the usual cyclic prefix, that equals the circular convolution of the equation.
    Both arrays hold the `prefix` too, and time 0 is the end of the first one.
    """
    users, antennas, _, taps = g.shape
    _, blocks, block_length = sent.shape
    frame_length = blocks * block_length
    times = np.arange(frame_length) - prefix

    y = complex_gaussian(rng, (antennas, frame_length), noise_power)  # y[antenna, time]
    for k in range(users):
        cfo_rotation = rotation(cfo[k], times, users * taps)
        for m in range(antennas):
            g_bar = patterns.T @ g[k, m]  # the paths summed under each pattern: g_bar[block, tap]
            arriving = np.zeros(frame_length + taps - 1, complex)
            for b in range(blocks):
                with_echo = np.convolve(sent[k, b], g_bar[b])
                start = b * block_length
                arriving[start : start + len(with_echo)] += with_echo
            y[m] += cfo_rotation * arriving[:frame_length]
    return y.reshape(antennas, blocks, block_length)


# --------------------------------------------------------------------------------------------------
# What all three schemes share
# --------------------------------------------------------------------------------------------------


def pilot_sequence(user: int, taps: int) -> Array:
    """Return one period of a user's pilots: a Zadoff-Chu sequence of L samples.

    Its root must share no factor with L. The users get such roots in rising order. A sequence of
    your own must be the same at each call, and should have the mean power 1. TDMA and OFDMA divide
    by its DFT, so they suffer unless that is flat, as it is here.
    """
    roots = [q for q in range(1, (user + 1) * taps + 1) if math.gcd(q, taps) == 1]
    n = np.arange(taps)
    return np.exp(-1j * np.pi * roots[user] * n * (n + taps % 2) / taps)


def cfo_from_pairs(early: Array, late: Array, lag: int, subcarriers: int) -> float:
    """Estimate a CFO from samples that would be equal without it: eqs. (13) and (14).

    early[antenna, block] was received `lag` samples before late[antenna, block]. The paper's (14)
    divides by L whatever the lag; our first repair is to divide by the true one. The estimate
    wraps round beyond ±N / (2 lag).
    """
    products = early.conj() * late  # (13): the channel's phase cancels
    return float(subcarriers * np.angle(products.sum()) / (2 * np.pi * lag))  # (14)


def undo_patterns(g_bar: Array, patterns: Array) -> Array:
    """Separate the paths, eq. (19).

    Takes g_bar[user, antenna, block, tap], and returns g[user, antenna, path, tap].
    """
    users, antennas, _, _ = g_bar.shape
    inverse = np.linalg.inv(patterns)  # inverse[block, path]
    g = np.zeros_like(g_bar)
    for k in range(users):
        for m in range(antennas):
            g[k, m] = inverse.T @ g_bar[k, m]
    return g


# --------------------------------------------------------------------------------------------------
# Section III-A: the OFDMA baseline, with the CFO stage of section VII
# --------------------------------------------------------------------------------------------------


def ofdma_cfo_pilots(users: int, elements: int, taps: int) -> Array:
    """Return the pilots of the CFO stage, pilots[user, block, sample], in blocks of 2L samples.

    The users take turns, a block each. `ofdma_cfo` relies on the two periods being equal. The paper
    holds the RIS still in this stage, and does not say how. `train` steps through the patterns.
    """
    pilots = np.zeros((users, elements + 1, 2 * taps), complex)
    for b in range(elements + 1):
        k = b % users
        pilots[k, b] = np.tile(pilot_sequence(k, taps), 2)
    return pilots


def ofdma_cfo(y: Array, users: int, taps: int) -> Array:
    """Estimate each user's CFO from the CFO stage, y[antenna, block, sample]."""
    cfo = np.zeros(users)
    for k in range(users):
        early = y[:, k::users, taps - 1]  # the last sample of each period, in this user's blocks
        late = y[:, k::users, 2 * taps - 1]
        cfo[k] = cfo_from_pairs(early, late, taps, users * taps)
    return cfo


def ofdma_pilots(users: int, elements: int, taps: int) -> Array:
    """Return the pilots for the channel, pilots[user, block, sample], in blocks of N = KL samples.

    User k has the subcarriers k, k + K, k + 2K and so on: its comb. It must keep to those,
    and a block to its length.
    """
    N = users * taps
    pilots = np.zeros((users, elements + 1, N), complex)
    for k in range(users):
        periodic = np.tile(pilot_sequence(k, taps), users)  # this lies on 0, K, 2K, ...
        shift = np.exp(2j * np.pi * k * np.arange(N) / N)  # and this moves it up by k subcarriers
        for b in range(elements + 1):
            pilots[k, b] = periodic * shift
    return pilots


def ofdma_channel(y: Array, pilots: Array, patterns: Array, cfo: Array) -> Array:
    """Estimate g[user, antenna, path, tap] by eq. (6), after undoing each user's own CFO.

    y[antenna, block, sample] includes the prefixes. With a `cfo` of zeros, this is the estimator
    of Fig. 2. What the other users' CFOs leak onto a comb stays in the estimate.
    """
    users, blocks, N = pilots.shape
    antennas, _, block_length = y.shape
    taps = N // users
    prefix = block_length - N
    F = np.fft.fft(np.eye(N))[:, :taps]  # takes taps to subcarriers: F[subcarrier, tap]

    g_bar = np.zeros((users, antennas, blocks, taps), complex)
    for k in range(users):
        comb = np.arange(k, N, users)
        for b in range(blocks):
            times = b * block_length + np.arange(N)
            body = y[:, b, prefix:] * rotation(-cfo[k], times, N)  # body[antenna, sample]
            r = np.fft.fft(body)[:, comb]  # (4): r[antenna, subcarrier of the comb]
            s = np.fft.fft(pilots[k, b])[comb]
            check_spectrum(s, k)
            Lambda = np.diag(s) @ F[comb]  # (5): Lambda[subcarrier of the comb, tap]
            g_bar[k, :, b] = np.linalg.solve(Lambda, r.T).T  # (6), from the left
    return undo_patterns(g_bar, patterns)  # (6), from the right


# --------------------------------------------------------------------------------------------------
# Section III-B: the TDMA baseline
# --------------------------------------------------------------------------------------------------


def tdma_pilots(users: int, elements: int, taps: int) -> Array:
    """Return the pilots of Fig. 3, pilots[user, block, sample], in blocks of 2KL samples.

    Each user has a slot of 2L samples in every block. The estimators rely on that, and on its two
    periods being equal. The first one also serves as a prefix, so no other is sent.

    All schemes here meet the same CFOs in hertz, counted in the spacings of N = KL subcarriers. The
    paper's TDMA has N = 2KL, and so CFOs of half the hertz. For its Fig. 7, multiply the `cfo_nmse`
    of TDMA by 4.
    """
    pilots = np.zeros((users, elements + 1, 2 * users * taps), complex)
    for k in range(users):
        start = 2 * taps * k
        for b in range(elements + 1):
            pilots[k, b, start : start + 2 * taps] = np.tile(pilot_sequence(k, taps), 2)
    return pilots


def tdma_cfo(y: Array, users: int, taps: int) -> Array:
    """Estimate each user's CFO from y[antenna, block, sample]."""
    cfo = np.zeros(users)
    for k in range(users):
        start = 2 * taps * k
        early = y[:, :, start + taps - 1]  # the first sample without the previous user's echo
        late = y[:, :, start + 2 * taps - 1]
        cfo[k] = cfo_from_pairs(early, late, taps, users * taps)
    return cfo


def tdma_channel(y: Array, pilots: Array, patterns: Array, cfo: Array) -> Array:
    """Estimate g[user, antenna, path, tap] by least squares on each user's second period."""
    users, blocks, block_length = pilots.shape
    antennas = len(y)
    taps = block_length // (2 * users)

    g_bar = np.zeros((users, antennas, blocks, taps), complex)
    for k in range(users):
        u = 2 * taps * k + taps + np.arange(taps)  # the samples of its second period
        for b in range(blocks):
            check_spectrum(np.fft.fft(pilots[k, b, u]), k)
            cfo_rotation = rotation(cfo[k], b * block_length + u, users * taps)
            X = np.zeros((taps, taps), complex)  # (15) for one user: X[sample, tap]
            for l in range(taps):
                X[:, l] = cfo_rotation * pilots[k, b, u - l]
            g_bar[k, :, b] = np.linalg.solve(X, y[:, b, u].T).T  # (16)
    return undo_patterns(g_bar, patterns)  # (19)


# --------------------------------------------------------------------------------------------------
# Section IV: the paper's method
# --------------------------------------------------------------------------------------------------


def staircase_pilots(users: int, elements: int, taps: int) -> Array:
    """Return the pilots of eq. (10), pilots[user, block, sample], in blocks of N = KL samples.

    A block has K slots of L samples. Its leader starts in the first slot, and one more user joins
    in each later one. `staircase_cfo` relies on user b mod K being alone in block b's first slot.
    Blocks may be made longer.
    """
    pilots = np.zeros((users, elements + 1, users * taps), complex)
    for k in range(users):
        for b in range(elements + 1):
            first_slot = (k - b) % users  # 0 for the leader; the paper leaves out the modulo
            periods = users - first_slot
            pilots[k, b, first_slot * taps :] = np.tile(pilot_sequence(k, taps), periods)
    return pilots


def staircase_cfo(y: Array, users: int, taps: int) -> Array:
    """Estimate each user's CFO from y[antenna, block, sample], which includes the prefixes.

    The last sample of the first slot hears only the leader, and so does its copy in the prefix.
    """
    prefix = prefix_length(taps)
    cfo = np.zeros(users)
    for k in range(users):
        late = y[:, k::users, prefix + taps - 1]  # (11), in the blocks that this user leads
        early = y[:, k::users, taps - 1]  # (12)
        cfo[k] = cfo_from_pairs(early, late, prefix, users * taps)
    return cfo


def block_matrix(sent: Array, prefix: int, block: int, cfo: Array, taps: int) -> Array:
    """Return the matrix of eq. (15) for all K slots of a block, X[sample, user × tap].

    Column kL + l is what tap l of user k would deliver on its own: that user's pilots, delayed by
    l and rotated by its CFO. sent[user, block, sample] includes the prefixes.
    """
    users, _, block_length = sent.shape
    N = users * taps
    u = np.arange(block_length - prefix)  # the samples of the body: N of them, in the paper

    X = np.zeros((len(u), N), complex)
    for k in range(users):
        cfo_rotation = rotation(cfo[k], block * block_length + u, N)
        for l in range(taps):
            X[:, k * taps + l] = cfo_rotation * sent[k, block, prefix + u - l]
    return X


def staircase_channel(
    y: Array, sent: Array, patterns: Array, cfo: Array, taps: int, noise_power: float
) -> Array:
    """Estimate g[user, antenna, path, tap] from y[antenna, block, sample]: eqs. (16) to (19).

    The paper's (16) inverts X. But its columns are nearly dependent, so that would drown the
    channel in noise. Our second repair adds a ridge, the noise power over a tap's mean power. It
    leaves out each user's first tap. That line of sight can be far stronger than the mean, and a
    ridge would smear it over the other taps. The average (17) over the first t slots gains at most
    0.1 dB at the paper's sizes, so we solve once, for all K slots.
    """
    users, blocks, _ = sent.shape
    antennas = len(y)
    N = users * taps
    prefix = prefix_length(taps)
    tap_power = len(patterns) / taps  # R + 1 paths of power 1 add up, and L taps share that
    zeta = max(noise_power / tap_power, 1e-12 * taps)  # without noise, rounding takes its place
    ridge = np.full(N, zeta)  # ridge[user × tap]
    ridge[::taps] = 0  # each user's first tap

    g_bar = np.zeros((users, antennas, blocks, taps), complex)
    for b in range(blocks):
        X = block_matrix(sent, prefix, b, cfo, taps)
        body = y[:, b, prefix:].T  # body[sample, antenna]
        normal = X.conj().T @ X + np.diag(ridge)
        all_taps = np.linalg.solve(normal, X.conj().T @ body)  # (16): all_taps[user × tap, antenna]
        for k in range(users):
            g_bar[k, :, b] = all_taps[k * taps : (k + 1) * taps].T  # (18)
    return undo_patterns(g_bar, patterns)  # (19)


# --------------------------------------------------------------------------------------------------
# Section V: the cost
# --------------------------------------------------------------------------------------------------


def orders(users: int, antennas: int, elements: int, taps: int) -> dict[str, int]:
    """Return each scheme's multiplications, by the orders (20) to (22) with every constant 1."""
    M, R, L, N = antennas, elements, taps, users * taps
    shared = R**3 + N * M * R**2
    return {
        "printed": shared + N**2 * M * R + N**3 * M,  # (20)
        "ofdma": shared + N**2 * M * R,  # (21)
        "tdma": shared + L * N * M * R,  # (22)
    }


# --------------------------------------------------------------------------------------------------
# Section VI: the RIS phases for the data
# --------------------------------------------------------------------------------------------------


def responses(g: Array) -> Array:
    """Return the frequency responses that the data meet, h[antenna, subcarrier, path].

    Subcarrier n belongs to user n mod K, so only that user's channel counts on it: this is the
    paper's γ_k(n). Each response has the mean power 1.
    """
    users, antennas, paths, taps = g.shape
    N = users * taps
    h = np.zeros((antennas, N, paths), complex)
    for n in range(N):
        to_subcarrier = np.exp(-2j * np.pi * n * np.arange(taps) / N)
        h[:, n, :] = g[n % users] @ to_subcarrier
    return h


def objective(h: Array, phases: Array, noise_power: float) -> float:
    """Return f₂ of eq. (25), for h[antenna, subcarrier, path] and the coefficients phases[path]."""
    z = h @ phases  # the channel that this setting makes: z[antenna, subcarrier]
    return float(np.sum(np.log1p(abs(z) ** 2 / noise_power)))  # log1p(x) is ln(1 + x)


def gradient(h: Array, phases: Array, noise_power: float) -> Array:
    """Return the derivative of f₂ by each conjugate coefficient, eqs. (27) to (30), as [path]."""
    total = np.zeros(len(phases), complex)
    for m in range(len(h)):
        z = h[m] @ phases  # z[subcarrier]
        A = 1 + abs(z) ** 2 / noise_power
        total += h[m].conj().T @ (z / A) / noise_power  # (29), summed over the subcarriers
    return total


def pgm(h: Array, noise_power: float, iterations: int = 2000) -> Array:
    """Climb f₂ by the projected gradient method, from a flat mirror. Returns phases[path]."""
    phases = np.ones(h.shape[2], complex)
    value = objective(h, phases, noise_power)
    for _ in range(iterations):
        uphill = gradient(h, phases, noise_power)
        uphill[0] = 0  # the direct path has no coefficient to set

        step = FIRST_STEP  # the line search shrinks it until the objective gains enough
        while True:
            moved = np.exp(1j * np.angle(phases + step * uphill))  # (31), projected as in (32)
            gain = objective(h, moved, noise_power) - value
            if gain >= MARGIN * np.sum(abs(moved - phases) ** 2):
                break
            step *= SHRINK
            if step < 1e-20:  # no step leads uphill
                return phases

        phases = moved
        value += gain
        if gain <= TOLERANCE * value:
            break
    return phases


# --------------------------------------------------------------------------------------------------
# Section VII: what is measured
# --------------------------------------------------------------------------------------------------


def cfo_nmse(cfo_hat: Array, cfo: Array) -> float:
    """Return one trial's term of η_ε: the squared error over the squared CFOs, and over K."""
    return float(np.sum((cfo_hat - cfo) ** 2) / np.sum(cfo**2) / len(cfo))


def cir_nmse(g_hat: Array, g: Array) -> float:
    """Return one trial's term of η_g: ‖Ĝ − G‖² / ‖G‖², as a mean over users and antennas."""
    users, antennas, _, _ = g.shape
    total = 0.0
    for k in range(users):
        for m in range(antennas):
            total += np.sum(abs(g_hat[k, m] - g[k, m]) ** 2) / np.sum(abs(g[k, m]) ** 2)
    return float(total / (users * antennas))


def rate(h: Array, phases: Array, noise_power: float, taps: int) -> float:
    """Return the achievable rate f₁ of eq. (23) in bit/s/Hz, with no gap to capacity (Υ = 1).

    It adds a logarithm for every antenna, so it is far more than one receiver can get.
    """
    bits = objective(h, phases, noise_power) / math.log(2)
    subcarriers = h.shape[1]
    return bits / (subcarriers + prefix_length(taps))


def psk_constellation() -> tuple[Array, Array]:
    """Return points[number] and their bits[number, bit]. Neighbours differ in one bit."""
    count = 2**PSK_BITS
    points = np.exp(2j * np.pi * np.arange(count) / count)
    bits = np.zeros((count, PSK_BITS), int)
    for number in range(count):
        gray_code = number ^ (number // 2)  # ^ is MATLAB's bitxor
        for i in range(PSK_BITS):
            bits[number, i] = (gray_code // 2**i) % 2
    return points, bits


def send_data(rng: Generator, symbols: Array, z: Array, ebn0_db: float) -> Array:
    """Send symbols[block, subcarrier] over the channel z[antenna, subcarrier].

    Returns r[antenna, block, subcarrier], after the receiver's DFT. The data carry no CFO, so
    this is eq. (3). Eb/N0 counts the energy over one path, at one antenna.
    """
    noise_power = 1 / (PSK_BITS * 10 ** (ebn0_db / 10))  # a symbol has the energy 1
    r = complex_gaussian(rng, (len(z), *symbols.shape), noise_power)
    for m in range(len(z)):
        r[m] += z[m] * symbols  # every block meets the same channel
    return r


def combine(r: Array, z_hat: Array) -> Array:
    """Estimate symbols[block, subcarrier] from r[antenna, block, subcarrier].

    This is maximum-ratio combining, with the estimated channel z_hat[antenna, subcarrier].
    """
    total = np.zeros(r.shape[1:], complex)
    for m in range(len(r)):
        total += z_hat[m].conj() * r[m]
    return total / np.sum(abs(z_hat) ** 2, axis=0)


def bit_error_rate(sent_numbers: Array, combined: Array) -> float:
    """Decide for the nearest points, and return the share of wrong bits.

    Both arrays are [block, subcarrier]: the numbers of the points sent, and what `combine` gave.
    """
    points, bits = psk_constellation()
    sector = 2 * np.pi / len(points)  # the angle between two neighbours
    decided_numbers = np.round(np.angle(combined) / sector).astype(int) % len(points)
    return float(np.mean(bits[decided_numbers] != bits[sent_numbers]))


# --------------------------------------------------------------------------------------------------
# One trial, and many
# --------------------------------------------------------------------------------------------------


def train(
    scheme: str, rng: Generator, g: Array, cfo: Array, noise_power: float
) -> tuple[Array, Array]:
    """Send a scheme's pilots. Returns the estimates of cfo[user] and g[user, antenna, path, tap].

    The true `g` and `cfo` go only to `receive`: the estimators see its samples, and the ridge
    is told the noise power.
    """
    users, _, paths, taps = g.shape
    elements = paths - 1
    patterns = dft_patterns(elements)
    prefix = prefix_length(taps)
    if prefix < taps:
        raise ValueError(f"The prefix must have at least taps = {taps} samples, got {prefix}.")

    if scheme == "printed":
        warn_of_wrapping(users * taps, lag=prefix)
        pilots = staircase_pilots(users, elements, taps)
        sent = add_prefix(pilots, prefix, copied_from="start")
        y = receive(rng, sent, prefix, patterns, g, cfo, noise_power)
        cfo_hat = staircase_cfo(y, users, taps)
        g_hat = staircase_channel(y, sent, patterns, cfo_hat, taps, noise_power)
    elif scheme == "tdma":
        pilots = tdma_pilots(users, elements, taps)
        check_shape("tdma_pilots", pilots, (users, paths, 2 * users * taps))
        y = receive(rng, pilots, 0, patterns, g, cfo, noise_power)
        cfo_hat = tdma_cfo(y, users, taps)
        g_hat = tdma_channel(y, pilots, patterns, cfo_hat)
    elif scheme == "ofdma":
        # The CFO stage comes first. Its pairs do not depend on when time 0 is, and its echo dies
        # out in the first prefix of the frame that follows, so we can send the two separately.
        pilots = ofdma_cfo_pilots(users, elements, taps)
        y = receive(rng, pilots, 0, patterns, g, cfo, noise_power)
        cfo_hat = ofdma_cfo(y, users, taps)
        pilots = ofdma_pilots(users, elements, taps)
        check_shape("ofdma_pilots", pilots, (users, paths, users * taps))
        sent = add_prefix(pilots, prefix, copied_from="end")
        y = receive(rng, sent, prefix, patterns, g, cfo, noise_power)
        g_hat = ofdma_channel(y, pilots, patterns, cfo_hat)
    else:
        raise ValueError(f"scheme must be one of {SCHEMES}, got {scheme!r}.")
    return cfo_hat, g_hat


def trial(
    scheme: str,
    rng: Generator,
    users: int = 3,
    antennas: int = 20,
    elements: int = 64,
    taps: int = 32,
    snr_db: float = 10,
    kappa_db: float = 4,
    ebn0_db: float | None = None,
) -> dict[str, float]:
    """Draw a channel, train, set the RIS, and send R + 1 blocks of data.

    Parameters
    ----------
    scheme : str
        "printed", which is the paper's method, "tdma" or "ofdma".
    rng : numpy.random.Generator
        The source of all random numbers, such as `np.random.default_rng(0)`.
    users : int
        K, each with one antenna.
    antennas : int
        M, at the base station.
    elements : int
        R, on the RIS.
    taps : int
        L, the length of a channel in samples. There are N = KL subcarriers.
    snr_db : float
        Of the training and of the rate: one path's power at one antenna, over the noise power.
    kappa_db : float
        κ, the Rician factor. −inf leaves no line of sight, and inf no scattering.
    ebn0_db : float, optional
        Eb/N0 of the data, also over one path. At the default sizes, the RIS and the antennas
        add 48 dB to it. Without it, the data have the noise of `snr_db`.

    Returns
    -------
    dict
        `cfo_mse`, `cfo_nmse`, `cir_nmse`, `rate` and `ber`. None of them is in decibels.
    """
    if not isinstance(rng, Generator):
        raise ValueError(f"rng must be a generator, such as np.random.default_rng(0), got {rng!r}.")
    check_decibels("snr_db", snr_db)
    check_decibels("kappa_db", kappa_db, also=(-math.inf, math.inf))
    if ebn0_db is None:
        ebn0_db = snr_db - 10 * math.log10(PSK_BITS)
    else:
        check_decibels("ebn0_db", ebn0_db, also=(math.inf,))
    noise_power = 10 ** (-snr_db / 10)

    # The truth, and what the base station learns of it.
    g = draw_channel(rng, users, antennas, elements, taps, kappa_db)
    cfo = draw_cfo(rng, users)
    cfo_hat, g_hat = train(scheme, rng, g, cfo, noise_power)

    # The phases are chosen for the estimate, and the data then meet the true channel.
    h = responses(g)
    h_hat = responses(g_hat)
    phases = pgm(h_hat, noise_power)

    points, _ = psk_constellation()
    sent_numbers = rng.integers(len(points), size=(elements + 1, users * taps))
    r = send_data(rng, points[sent_numbers], h @ phases, ebn0_db)
    combined = combine(r, h_hat @ phases)

    return {
        "cfo_mse": float(np.mean((cfo_hat - cfo) ** 2)),
        "cfo_nmse": cfo_nmse(cfo_hat, cfo),
        "cir_nmse": cir_nmse(g_hat, g),
        "rate": rate(h, phases, noise_power, taps),
        "ber": bit_error_rate(sent_numbers, combined),
    }


def average(scheme: str, trials: int, seed: int = 0, **settings: Any) -> dict[str, float]:
    """Return the mean of each result over many trials. The `settings` go to `trial`.

    With one seed, every scheme and every SNR meets the same channels and CFOs.
    """
    check_count("trials", trials)
    results = []
    for number in range(trials):
        rng = np.random.default_rng([seed, number])
        results.append(trial(scheme, rng, **settings))
    return {name: float(np.mean([result[name] for result in results])) for name in results[0]}


def check_count(name: str, value: object) -> None:
    """Refuse anything but an integer of at least 1."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{name} must be an integer of at least 1, got {value!r}.")


def check_sizes(users: int, antennas: int, elements: int, taps: int) -> None:
    """Refuse sizes that make no sense."""
    check_count("users", users)
    check_count("antennas", antennas)
    check_count("elements", elements)
    check_count("taps", taps)
    if elements + 1 < users:
        raise ValueError(
            f"elements must be at least users - 1 = {users - 1}, so that every user leads one of "
            f"the elements + 1 blocks, got {elements}."
        )


def check_shape(name: str, pilots: Array, shape: tuple[int, int, int]) -> None:
    """Refuse edited pilots that no longer fit their estimator."""
    if pilots.shape != shape:
        raise ValueError(
            f"{name} must return (user, block, sample) = {shape}, got {pilots.shape}. For another "
            "layout, change that scheme's estimators too."
        )


def check_spectrum(spectrum: Array, user: int) -> None:
    """Refuse edited pilots that leave a frequency out. Least squares would divide by zero."""
    if abs(spectrum).min() <= 1e-9 * abs(spectrum).max():
        raise ValueError(
            f"The pilots of user {user} have a zero in their DFT, so they cannot show its whole "
            "channel. Choose a sequence with a flatter spectrum."
        )


def warn_of_wrapping(subcarriers: int, lag: int) -> None:
    """Say so if a pair of samples lies too far apart to show every CFO up to ±0.5."""
    if lag > subcarriers:
        message = f"The estimate wraps at CFOs beyond ±{subcarriers / (2 * lag):.2f}"
        warnings.warn(f"{message}: its lag exceeds N.", RuntimeWarning, stacklevel=3)


def check_decibels(name: str, value: Any, also: tuple[float, ...] = ()) -> None:
    """Refuse anything but one number from −200 to 200, or one of `also`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (abs(value) <= 200 or value in also)):
        others = "".join(f" or {x}" for x in also)
        raise ValueError(f"{name} must be one number from -200 to 200{others}, got {value!r}.")


def main() -> None:
    """Print a small table of the three schemes, at the paper's sizes."""
    trials = 20
    print(f"Means of {trials} trials, at an Eb/N0 of -35 dB. 'printed' is the paper's method.")
    print("scheme     CFO MSE   channel NMSE   rate (bit/s/Hz)       BER")
    for scheme in SCHEMES:
        mean = average(scheme, trials, ebn0_db=-35)
        errors = f"{mean['cfo_mse']:9.1e} {mean['cir_nmse']:14.3f}"
        print(f"{scheme:8} {errors} {mean['rate']:17.1f} {mean['ber']:9.4f}")


if __name__ == "__main__":
    main()
