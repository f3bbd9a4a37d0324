# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. The two baselines: TDMA and OFDMA
#
# **If the users simply take turns, how well can we estimate their CFOs and channels, and what does
# it cost?**
#
# Taking turns is called *time-division multiple access* (TDMA). It is the plainest way to keep the
# users from disturbing each other, and it sets the accuracy that the paper's method tries to match.
# This is section III-B of the paper, which extends a single-user method of Jeong and co-authors.
#
# TDMA also shows how repeated samples give a CFO. At the end we use that to repair chapter 2's OFDMA, which is the paper's other baseline.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
trials = 50
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db trials seed"
p = book.read_parameters(globals(), names, defaults={"trials": 50})
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The frame
#
# In every block, each user has a *slot* in which it sends the same $L$ samples twice. The first copy
# plays the part of a prefix, so the frame needs no other.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.6)
book.drawings.timeline(ax, ris.get_scheme("tdma").frame(s), 0)
book.show(
    fig,
    "Fig. 3 of the paper, our redrawing. One TDMA block of 2KL samples. The joined dots are two received samples that differ only by that user's CFO.",
    "Three users send one after the other, two periods each, with one pair of samples marked for each.",
)

# %% [markdown]
# A slot has $N_\text{T}=2L$ samples, so user $k$ starts at $u_k = (k-1)N_\text{T}$. The paper's indices
# start it at $2(k-1)N_\text{T}$, which counts the factor 2 twice.
#
# The samples are a *Zadoff-Chu sequence*, a chirp whose frequency sweeps the band:
#
# $$
# z(n) = e^{-j\pi qn(n + (L \bmod 2))/L} .
# $$
#
# Its *root* $q$ must share no factor with $L$, and the users get the first $K$ such numbers. The sequence has constant
# modulus, which suits an amplifier, and its $L$ cyclic shifts are orthogonal, which suits least
# squares.

# %%
roots = [q for q in range(1, K * L + 1) if np.gcd(q, L) == 1][:K]
n = np.arange(L)
pilots = np.zeros((K, R + 1, 2 * N), complex)  # pilots[user, block, sample]
for k in range(K):  # k counts from 0 in code
    z = np.exp(-1j * np.pi * roots[k] * n * (n + L % 2) / L)
    for b in range(R + 1):
        pilots[k, b, 2 * L * k : 2 * L * (k + 1)] = np.tile(z, 2)
book.check("These pilots and paper.py's", pilots, paper.tdma_pilots(K, R, L))

# %% [markdown]
# ## The estimator
#
# **The CFO.** The first $L-1$ samples of a slot still hold the previous user's *echo*, the inter-block interference that the channel's delay spread leaves. From sample $L-1$
# on, the channel has heard only this user, and its output repeats every $L$ samples. That leaves
# exactly one *pair* of equal samples in each slot, $L-1$ and $2L-1$. Only the CFO makes them differ,
# by the angle $2\pi\epsilon_k L/N$.
#
# Multiply the late sample by the conjugate of the early one. The channel's unknown phase cancels, and
# that angle is left. It is the same in every block and at every antenna, so we can add all the products
# and let the noise average out.

# %%
Phi = paper.dft_patterns(R)
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db)
cfo = paper.draw_cfo(rng, K)
y = paper.receive(
    rng, pilots, 0, Phi, g, cfo, s.noise_power
)  # [antenna, block, sample]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
early, late = y[0, 1:, L - 1], y[0, 1:, 2 * L - 1]
fig, axes = book.figure(1, 2)
for ax, points, title in zip(
    axes, (late, early.conj() * late), ("The late samples", "The products"), strict=True
):
    reach = 1.1 * abs(points).max()
    ax.plot(points.real, points.imag, ".", ls="")
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title)
    ax.set(xlabel="In phase", ylabel="Quadrature")
end = reach * np.exp(2j * np.pi * cfo[0] * L / N)
ax.plot(
    [0, end.real], [0, end.imag], color="C1", lw=1, label="the angle of the true CFO"
)
book.show(
    fig,
    "Plot 3.1. User 1 at one antenna, with a dot for each block after the first.",
    "On the left a round cloud of dots. On the right the dots lie along one ray from the origin.",
    finding="The samples have any phase, but their products line up.",
)

# %% [markdown]
# The angle of the sum gives the CFO. This correlation of repeated samples is Moose's estimator:
#
# $$
# \hat\epsilon_k = \frac{N}{2\pi L}\,\angle \sum_{m,b}\ y_{m,b}^*(u_k + L-1)\,y_{m,b}(u_k + 2L-1) .
# $$
#
# We keep $N=KL$ in the unit of CFO, although this block is twice as long. The code
# follows user 1.

# %%
total = 0
for b in range(R + 1):
    for m in range(M):
        total += np.conj(y[m, b, L - 1]) * y[m, b, 2 * L - 1]
cfo_hat = N / (2 * np.pi * L) * np.angle(total)
print(f"true {cfo[0]:.4f}, estimated {cfo_hat:.4f}")

# %% [markdown]
# **The channel.** Undo the rotation with that estimate. The second copy is then the circular
# convolution of $z$ with the block's channel $\bar g$. Since the shifts of $z$ are orthogonal,
# correlating with the shift by $l$ picks out tap $l$. Finally $\boldsymbol\Phi^{-1}$ separates the
# paths, as in [eq. (6)](02_cfo_impact.ipynb#least-squares-without-a-cfo).

# %%
z = paper.pilot_sequence(0, L)
g_bar = np.zeros((L, R + 1), complex)  # at antenna 1: g_bar[tap, block]
for b in range(R + 1):
    times = b * 2 * N + np.arange(L, 2 * L)
    second_copy = y[0, b, L : 2 * L] * np.exp(-2j * np.pi * cfo_hat * times / N)
    for l in range(L):
        g_bar[l, b] = np.sum(np.roll(z, l).conj() * second_copy) / L
G_hat = g_bar @ np.linalg.inv(Phi)

all_cfos = paper.tdma_cfo(y, K, L)
all_channels = paper.tdma_channel(y, pilots, Phi, all_cfos)
book.check("This CFO and paper.py's", cfo_hat, all_cfos[0])
book.check("This channel and paper.py's", G_hat, all_channels[0, 0].T)

# %% [markdown]
# ## How accurate is it?
#
# `ris.simulate` repeats this for many channels and CFOs. With `known_cfo=True` the channel estimator
# gets the true offsets, which shows how much of the error they cause.

# %%
sweep = {"snr_db": p.snrs(0, 10, 20, 30)}
estimated = ris.simulate(s, "tdma", sweep, p.trials, p.seed, progress=False)
known = ris.simulate(s, "tdma", sweep, p.trials, p.seed, known_cfo=True, progress=False)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure()
book.curves(ax, estimated, "cir_nmse", "snr_db", look={"label": "CFO estimated"})
look = {"label": "CFO known", "linestyle": "-", "marker": ""}
book.curves(ax, known, "cir_nmse", "snr_db", look=look)
book.show(
    fig,
    "Plot 3.2. The mean channel NMSE of TDMA, with its 95% interval.",
    "Two parallel lines fall with the SNR.",
    p.trials,
    finding="The lines are parallel: the CFO error costs at least 9 dB at every SNR.",
)

# %% [markdown]
# At an SNR of 10 dB the CFO is right to about 0.0005 spacings, and yet that error dominates. It is the
# phase ramp of chapter 2 again. The pair measures the rotation over $L$ samples, and the receiver
# extends it over the whole frame, which is 390 times as long.
#
# ## The cost
#
# Training takes $2KL(R+1)$ samples, twice the number of unknown taps at each antenna. That is 12480
# samples, and this *pilot overhead* must fit into the channel's *coherence time*, for which it stays about the same.
#
# Put another way, a block of fixed length $N$ holds $N/(2L)$ TDMA users and $N/L$ OFDMA users. The
# paper's formulas say this, although its sentence has the two the other way round.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("tdma", p)

# %% [markdown]
# ## The OFDMA baseline
#
# Chapter 2's estimator failed because it ignored the CFOs. For its comparisons, the paper gives it a *CFO stage*, which is sent before the combs. The stage has $R+1$ blocks of $2L$ samples.
# In each, one user sends a TDMA slot while the others are silent. We let the users take turns block by block, and give each block the next pattern of $\boldsymbol\Phi$.
#
# **Step 1: the CFOs.** The estimator is TDMA's, but a user has a pair only in every $K$-th block.

# %%
stage = np.zeros((K, R + 1, 2 * L), complex)  # stage[user, block, sample]
for b in range(R + 1):
    k = b % K  # who sends
    stage[k, b] = np.tile(paper.pilot_sequence(k, L), 2)
y_stage = paper.receive(rng, stage, 0, Phi, g, cfo, s.noise_power)

totals = np.zeros(K, complex)
for b in range(R + 1):
    for m in range(M):
        totals[b % K] += np.conj(y_stage[m, b, L - 1]) * y_stage[m, b, 2 * L - 1]
stage_cfo = N / (2 * np.pi * L) * np.angle(totals)

book.check("This stage and paper.py's", stage, paper.ofdma_cfo_pilots(K, R, L))
book.check("These CFOs and paper.py's", stage_cfo, paper.ofdma_cfo(y_stage, K, L))

# %% [markdown]
# **Step 2: the channels.** Now all users send [their combs](02_cfo_impact.ipynb#least-squares-without-a-cfo) at once. To estimate user $k$, the base station multiplies the samples by
# $e^{-j2\pi\hat\epsilon_k t/N}$, where $t = bL_\text{s}+u$ is a sample's time. That puts this user's comb back on its bins, and removes its phase ramp and its ICI.
# Eq. (6) then does the rest. Here it is for user 1 at antenna 1.

# %%
L_cp = s.prefix_length
combs = paper.ofdma_pilots(K, R, L)
sent = paper.add_prefix(combs, L_cp, copied_from="end")
y_combs = paper.receive(rng, sent, L_cp, Phi, g, cfo, s.noise_power)

comb = np.arange(0, N, K)
F = np.fft.fft(np.eye(N), norm="ortho")[:, :L]
Lambda = np.sqrt(N) * np.diag(np.fft.fft(combs[0, 0], norm="ortho")[comb]) @ F[comb]
R_matrix = np.zeros((L, R + 1), complex)
for b in range(R + 1):
    t = b * (N + L_cp) + np.arange(N)
    body = y_combs[0, b, L_cp:] * np.exp(-2j * np.pi * stage_cfo[0] * t / N)
    R_matrix[:, b] = np.fft.fft(body, norm="ortho")[comb]  # (4)
G_ofdma = np.linalg.pinv(Lambda) @ R_matrix @ np.linalg.inv(Phi)  # (6)

from_file = paper.ofdma_channel(y_combs, combs, Phi, stage_cfo)
book.check("This channel and paper.py's", G_ofdma, from_file[0, 0].T)

# %% [markdown]
# **What is left.** One rotation cannot undo $K$ different CFOs. After the correction for user $k$, the comb of another user $q$ lies $a = q-k+\epsilon_q-\epsilon_k$ spacings from comb $k$, and leaks onto it.
# This is [chapter 2's MUI](02_cfo_impact.ipynb#the-four-parts-of-the-error), and the differences between the CFOs can be as large as a whole spacing.
#
# How much leaks? Picking out a comb adds up the block's $K$ periods, in phase for that comb. User $q$'s periods then differ by $e^{j2\pi a/K}$ from one to the next, so the share of its power that gets through is
#
# $$
# \Big\lvert\,\frac1K\sum_{i=0}^{K-1} e^{j2\pi ai/K}\,\Big\rvert^2 .
# $$
#
# It is 0 if the two CFOs are equal, and 1 if the two combs fall on each other. All users' channels have the same power, so these shares add up to the NMSE.
# We test that without noise, and give the estimator the true CFOs.

# %%
leaked = 0
for k in range(K):
    for q in range(K):
        if q != k:
            a = q - k + cfo[q] - cfo[k]
            share = abs(np.mean(np.exp(2j * np.pi * a * np.arange(K) / K))) ** 2
            leaked += share / K  # the mean over the users k

y_combs = paper.receive(rng, sent, L_cp, Phi, g, cfo, noise_power=0)
floor = paper.cir_nmse(paper.ofdma_channel(y_combs, combs, Phi, cfo), g)
print(f"NMSE from the formula {leaked:.2f}, and simulated {floor:.2f}")

# %% [markdown]
# The small difference comes from the users' lines of sight: they are alike, so two leaks do not add exactly in power.
# No SNR removes this error, so it is an *error floor*. Over the paper's CFOs, its mean is about −5 dB. The whole baseline takes $(K+2)L(R+1)$ pilots: the combs, and the stage.
#
# ## What we learned
#
# - Taking turns removes the interference between users, and gives each user a pair of samples in every
#   block.
# - Even so, the CFO error, and not the noise in the channel estimate, limits the accuracy.
# - Half of TDMA's samples serve only as a prefix. OFDMA needs a stage for the CFOs, and even then its users disturb each other.
#   [The paper's method](04_proposed.ipynb) tries to avoid both costs.
#
# In [`paper.py`](../ris_lib/paper.py), these are the functions whose names start with `tdma` and `ofdma`.
#
# ## Exercises
#
# **1.** Up to which CFO does this estimator work? Try 1.4 and 1.6 spacings.
#
# <details><summary>Solution</summary>
#
# An angle is known only up to multiples of $2\pi$. So $2\pi\epsilon L/N$ must lie between $-\pi$ and
# $\pi$, and the range is $\pm N/(2L)$, which is $\pm K/2$. A larger CFO is taken for one at the other
# end of the range. We say that the estimate *wraps*.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    for offset in (1.4, 1.6):
        samples = paper.receive(rng, pilots, 0, Phi, g, [offset] * K, 0)[0, 0]
        angle = np.angle(np.conj(samples[L - 1]) * samples[2 * L - 1])
        print(f"ε = {offset} gives {N / (2 * np.pi * L) * angle:.2f}")

# %% [markdown]
# **2. Homework: use the samples that TDMA throws away.** If the channel has only $L/2$ taps, the output
# repeats from sample $L/2-1$ of a slot on.
#
# 1. How many pairs does a slot then hold? By how much should the mean square error (MSE) of the CFO
#    fall?
# 2. Simulate it for one user and four antennas, with $L=32$, $R=16$ and no line of sight.
# 3. Use the same pairs on a channel of $L$ taps. What happens as the SNR grows, and why?
#
# <details><summary>Solution</summary>
#
# The early samples run from $L/2-1$ to $L-1$, which makes $L/2+1 = 17$ pairs. Each has noise of its
# own, so the MSE should fall by that factor, 12 dB. The simulation finds a gain of about 12 dB.
#
# With $L$ taps, the added early samples lack the echo that their late partners have. That difference
# acts as a noise that grows with the signal. So the error stops falling with the SNR, and at a high
# SNR the single right pair is far better.
#
# </details>


# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():

    def cfo_mse_db(channel_taps: int, first: int, snr_db: float) -> float:
        """Use the pairs whose early sample is `first` or later."""
        slots, patterns = paper.tdma_pilots(1, 16, 32), paper.dft_patterns(16)
        noise_power, errors = 10 ** (-snr_db / 10), []
        for _ in range(100):
            channel = paper.draw_channel(rng, 1, 4, 16, channel_taps, -np.inf)
            channel = np.pad(channel, [(0, 0)] * 3 + [(0, 32 - channel_taps)])
            samples = paper.receive(
                rng, slots, 0, patterns, channel, [0.2], noise_power
            )
            total = np.sum(samples[:, :, first:32].conj() * samples[:, :, first + 32 :])
            errors.append(np.angle(total) / (2 * np.pi) - 0.2)
        return book.db(np.mean(np.square(errors)))

    rows = []
    for channel_taps, level_db in ((16, 10), (32, 10), (32, 40)):
        one, many = (
            cfo_mse_db(channel_taps, 31, level_db),
            cfo_mse_db(channel_taps, 15, level_db),
        )
        rows.append((channel_taps, level_db, one, many))
    book.table(
        ["Taps", "SNR", "1 pair", "17 pairs"], rows, "CFO MSE in dB, from 100 trials"
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
means = estimated.sel(stat="mean")
apart = rng.integers(1, max(K, 2), 10**5) + rng.random(10**5) - rng.random(10**5)
shares = abs(np.exp(2j * np.pi * np.outer(apart, range(K)) / K).mean(axis=1)) ** 2
book.quoted(
    {
        "at least 9 dB": book.db(
            means["cir_nmse"] / known["cir_nmse"].sel(stat="mean")
        ),
        "about 0.0005 spacings": np.sqrt(means["cfo_mse"].sel(snr_db=10)),
        "390 times": pilots[0].size / L,
        "12480 samples": pilots[0].size,
        "about −5 dB": book.db(np.mean(shares) * (K - 1)),
        "factor, 12 dB": book.db(17),
        "gain of about 12 dB": rows[0][2] - rows[0][3],
    }
)
