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
# # 3. The TDMA baseline
#
# **If the users simply take turns, how well can we estimate their CFOs and channels, and what does
# it cost?**
#
# Taking turns is called *time-division multiple access* (TDMA). It is the plainest way to keep the
# users from disturbing each other, and it sets the accuracy that the paper's own method tries to match.
# This is section III-B of the paper, which extends a single-user method of Jeong and co-authors.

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
tdma = ris.get_scheme("tdma")
(frame,) = tdma.frames(s)
fig, ax = book.figure(height=2.6)
book.diagrams.timeline(ax, frame, 0)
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
# Its *root* $q$ must share no factor with $L$, and each user gets its own. Such a sequence has constant
# modulus, which suits an amplifier, and its $L$ cyclic shifts are orthogonal, which suits least
# squares.
#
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
tdma = ris.get_scheme("tdma")
(frame,) = tdma.frames(s)
g = ris.draw_channel(s, rng).astype(complex)
cfo = rng.uniform(-0.5, 0.5, K)
received = ris.receive(frame, g, cfo, s.noise_power, rng)
y = received.reshape(M, R + 1, 2 * N)  # y[antenna, block, sample]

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
# \begin{aligned}
# \hat\epsilon_k = \frac{N}{2\pi L}\,\angle \sum_{m,b}\ & y_{m,b}^*(u_k + L-1) \\ \times\ & y_{m,b}(u_k + 2L-1) .
# \end{aligned}
# $$
#
# We keep $N=KL$ in the unit of CFO, although this block is twice as long. Only the paper's Fig. 7 counts otherwise. The code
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
z = ris.zadoff_chu(L, root=1)
g_bar = np.zeros((L, R + 1), complex)  # at antenna 1: g_bar[tap, block]
for b in range(R + 1):
    times = b * 2 * N + np.arange(L, 2 * L)
    second_copy = y[0, b, L : 2 * L] * np.exp(-2j * np.pi * cfo_hat * times / N)
    for l in range(L):
        g_bar[l, b] = np.sum(np.roll(z, l).conj() * second_copy) / L
G_hat = g_bar @ np.linalg.inv(ris.dft_patterns(R + 1))

library = tdma.estimate(received, s)
book.check("This CFO and ris_lib's", cfo_hat, library.cfo[0])
book.check("This channel and ris_lib's", G_hat, library.g[0, 0].T)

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
# ## What we learned
#
# - Taking turns removes the interference between users, and gives each user a pair of samples in every
#   block.
# - Even so, the CFO error, and not the noise in the channel estimate, limits the accuracy.
# - Half of the samples serve only as a prefix. [The paper's own method](04_proposed.ipynb) tries to do
#   without them.
#
# In the library, this is [`schemes/tdma.py`](../ris_lib/schemes/tdma.py).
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
        samples = ris.receive(frame, g, np.full(K, offset))[0]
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
# own, so the MSE should fall by that factor, 12 dB. The simulation finds a gain of about 11 dB.
# With so few trials, that is within its scatter.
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
        alone = ris.Scenario(1, 4, 16, 32, snr_db, -np.inf)
        (slots,) = tdma.frames(alone)
        errors = []
        for _ in range(100):
            channel = ris.draw_channel(alone.replace(taps=channel_taps), rng)
            samples = ris.receive(slots, channel, [0.2], alone.noise_power, rng)
            samples = samples.reshape(4, 17, 64)  # (antenna, block, sample)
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
book.quoted(
    {
        "at least 9 dB": book.db(
            means["cir_nmse"] / known["cir_nmse"].sel(stat="mean")
        ),
        "about 0.0005 spacings": np.sqrt(means["cfo_mse"].sel(snr_db=10)),
        "390 times": frame.samples / L,
        "12480 samples": frame.samples,
        "factor, 12 dB": book.db(17),
        "gain of about 11 dB": rows[0][2] - rows[0][3],
    }
)
