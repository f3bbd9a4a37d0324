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
# # 4. The proposed pilots and estimator
#
# **Can the same $KL(R+1)$ samples give both the CFOs and the channels?**
#
# The paper's answer, in its section IV, is a staircase of pilots. The idea works. A reader who
# codes the equations as printed will still trip over a few things, and we show each one where it
# arises.

# %% tags=["hide-input"]
import dataclasses
import warnings

import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

# %% tags=["parameters"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
trials = 30
seed = 1

# %%
p = book.read_parameters(
    globals(), "users antennas elements taps snr_db kappa_db trials seed"
)
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers
L_cp = s.prefix_length

# %% [markdown]
# ## The staircase
#
# Cut a block into $K$ slots of $L$ samples. One user, the *leader*, starts in the first slot, and
# one more user joins in each later slot. Each repeats its own Zadoff-Chu sequence to the end of
# the block; call that run $\boldsymbol z_{k,b}$. The lead passes on from block to block:
#
# $$
# \boldsymbol x_{k,b} = \big[\,\boldsymbol 0_{1\times L\,((k-1-b) \bmod K)},\ \boldsymbol z_{k,b}^\mathsf{T}\,\big]^\mathsf{T} . \tag{10}
# $$
#
# We take the number of zeros modulo $N$, since the printed count can be negative. The paper also
# asks for $K$ to divide $R+1$, which fails at its own $K=3$ and $R=64$. It is enough that every
# user leads once, $R \ge K-1$.

# %%
proposed = ris.get_scheme("proposed")
(frame,) = proposed.frames(s)
roots = [q for q in range(1, 2 * K * L) if np.gcd(q, L) == 1][:K]
# (user, block, sample)
x = np.array([[np.tile(ris.zadoff_chu(L, q), K)] * (R + 1) for q in roots])
for k, b in np.ndindex(K, R + 1):
    x[k, b, : L * ((k - b) % K)] = 0  # k counts from 0 in code
book.check("Eq. (10) and ris_lib's pilots", x, frame.pilots)
print("blocks led by each user:", np.bincount(np.arange(R + 1) % K))

# %% tags=["hide-input"]
fig, ax = book.figure(height=2.6)
book.diagrams.timeline(ax, frame, 0)
book.show(
    fig,
    "Fig. 4. Block 0, which user 1 leads, with the prefix as the paper defines it: a copy of the block's first L + 2 samples.",
    "A staircase in which users 1, 2 and 3 start one slot apart, with one pair of samples marked on user 1.",
)

# %% [markdown]
# ## The CFO from one pair of samples
#
# Sample $u_1 = L-1$ depends on the first slot alone, so it holds only the leader. Write $\tilde y$
# for the leader's pilots convolved with its channel:
#
# $$
# y_{m,b}(u_1) = e^{j2\pi\epsilon_k(bL_\text{s}+u_1)/N}\,\tilde y_{k,m,b}(u_1) + v_{m,b}(u_1) . \tag{11}
# $$
#
# If the prefix is a copy of the block's *beginning*, the same value was also received
# $L_\text{CP}$ samples earlier, at $u_2 = u_1 - L_\text{CP}$:
#
# $$
# y_{m,b}(u_2) = e^{j2\pi\epsilon_k(bL_\text{s}+u_2)/N}\,\tilde y_{k,m,b}(u_1) + v_{m,b}(u_2) . \tag{12}
# $$
#
# In their product the unknown channel leaves only a positive number. The term $\nu$ collects
# everything that involves noise, and has mean zero:
#
# $$
# c_{k,m,b} = y^*_{m,b}(u_2)\,y_{m,b}(u_1) = e^{j2\pi\epsilon_k L_\text{CP}/N}\,\lvert\tilde y_{k,m,b}(u_1)\rvert^2 + \nu_{k,m,b} . \tag{13}
# $$
#
# Add these up over the antennas and the blocks that user $k$ leads, and take the angle:
#
# $$
# \hat\epsilon_k = \frac{N}{2\pi L_\text{CP}}\,\angle\sum_{m}\ \sum_{b \text{ led by } k} c_{k,m,b} . \tag{14}
# $$
#
# The cell below draws the body from (1) and the early sample from (12). That is what the scheme
# `proposed` means throughout this book.

# %%
g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.5, 0.5, K)
g_bar = np.einsum("kmrl,rb->kmbl", g, frame.patterns)
# x_k((u − l) mod N)
delayed = np.stack([np.roll(x, l, axis=-1) for l in range(L)], axis=-1)
y_tilde = np.einsum("kbul,kmbl->kmbu", delayed, g_bar, optimize=True)
blocks, u1, u2 = np.arange(R + 1), L - 1, L - 1 - L_cp


def turn(offsets: np.ndarray, u: np.ndarray) -> np.ndarray:  # (user, block, sample)
    return np.exp(2j * np.pi * offsets[:, None, None] * (frame.starts[:, None] + u) / N)


def noise(*shape: int) -> np.ndarray:
    return np.sqrt(s.noise_power / 2) * rng.normal(size=(*shape, 2)) @ [1, 1j]


# (1), (11)
body = (turn(cfo, np.arange(N))[:, None] * y_tilde).sum(axis=0) + noise(M, R + 1, N)
# (12)
early = (turn(cfo, u2)[:, None, :, 0] * y_tilde[..., u1]).sum(axis=0) + noise(M, R + 1)
c = early.conj() * body[..., u1]  # (13)
# (14)
cfo_hat = np.array(
    [N / (2 * np.pi * L_cp) * np.angle(c[:, k::K].sum()) for k in range(K)]
)
print("true     ", cfo.round(4), "\nestimated", cfo_hat.round(4))

# %% [markdown]
# ## The lag
#
# The paper's (14) divides by $L$, although the samples in (13) lie $L_\text{CP}$ apart. At 32 and
# 34 that makes every estimate 6.25% too large. We saw in chapter 2 what such an error does.

# %%
as_printed = dataclasses.replace(
    proposed,
    name="divided by L",
    estimate_cfo=lambda seen: proposed.estimate_cfo(seen) * L_cp / L,
)
lag = ris.simulate(
    s,
    [proposed, as_printed],
    {"snr_db": [0, 10, 20, 30]},
    p.trials,
    p.seed,
    progress=False,
)

# %% tags=["hide-input"]
fig, axes = book.figure(1, 2)
for ax, metric in zip(axes, ("cfo_mse", "cir_nmse"), strict=True):
    book.curves(ax, lag, metric, "snr_db", "median")
book.show(
    fig,
    "Medians with the true lag, and with the printed one. Dividing by L puts a floor under the CFO error, and the channel estimate is lost.",
    "With the true lag both errors fall with the SNR. With the printed one they stay near −35 dB and −2 dB.",
    p.trials,
)
last = lag.sel(snr_db=30, stat="median")
book.db_table(
    last,
    {"CFO MSE": "cfo_mse", "channel NMSE": "cir_nmse"},
    "Medians in dB at an SNR of 30 dB",
)

# %% [markdown]
# ## The variance formula
#
# How much noise is left in the average $\bar\nu_k$ of user $k$'s $M(R+1)/K$ terms $\nu$? Each
# $\nu$ is two products of signal and noise, plus one of noise and noise, so its variance is
# $2\sigma^2\,\mathbb E\lvert\tilde y\rvert^2 + \sigma^4$. With $R+1$ independent paths of power
# $P$, $\mathbb E\lvert\tilde y\rvert^2 = (R+1)P$ and
#
# $$
# \operatorname{Var}(\bar\nu_k) = \frac{2K\sigma^2 P}{M} + \frac{K\sigma^4}{M(R+1)} .
# $$
#
# This is the paper's formula, with one difference. It takes $P = \sum_l \operatorname{Var}(g(l))$,
# which leaves out the deterministic tap. The noise multiplies that tap too, so $P$ must be
# $\sum_l \mathbb E\lvert g(l)\rvert^2 = 1$.

# %%
nu_bar = []
for _ in range(p.trials):
    channel = np.einsum(
        "kmrl,rb->kmbl", ris.draw_channel(s, rng), frame.patterns, optimize=True
    )
    signal = np.einsum("kbl,kmbl->mb", delayed[:, :, u1], channel)  # the leader's ỹ(u₁)
    nu = (signal + noise(40, M, R + 1)).conj() * (signal + noise(40, M, R + 1)) - abs(
        signal
    ) ** 2
    nu_bar.append([nu[..., k::K].mean(axis=(1, 2)) for k in range(K)])
measured = (np.abs(nu_bar) ** 2).mean(axis=(0, 2))


def formula(P: float) -> float:
    return 2 * K * s.noise_power * P / M + K * s.noise_power**2 / (M * (R + 1))


scattered = 1 / (1 + 10 ** (s.kappa_db / 10))
rows = {f"simulated, user {k + 1}": measured[k] for k in range(K)}
rows |= {"simulated, mean over users": measured.mean()}
rows |= {"formula with E|g|²": formula(1), "formula with Var(g)": formula(scattered)}
book.table(
    ["", "variance (dB)"], [(name, book.db(value)) for name, value in rows.items()]
)

# %% [markdown]
# The corrected formula matches the mean over the users. It matches no single user, because the
# paths are not independent: in the mirror geometry the whole line of sight lands in block 0, and
# only user 1 leads there. The other users see the scattered power alone, so for them the formula
# as printed happens to be right.
#
# ## The channel by least squares
#
# Once the CFOs are known, a block's samples are linear in the $K$ channels
# $\bar{\boldsymbol g}_{k,m,b}$. Stack those into one vector. The paper writes this system for the
# first $t$ slots and the $t$ users that have started by then:
#
# $$
# \boldsymbol y_{m,t,b} = \boldsymbol{\mathcal X}_{t,b}\,\bar{\boldsymbol g}_{m,t,b} + \boldsymbol v_{m,t,b} . \tag{15}
# $$
#
# $\boldsymbol{\mathcal X}_{t,b}$ is square. Row $u$ and column $(k,l)$ hold
# $e^{j2\pi\epsilon_k(bL_\text{s}+u)/N}x_{k,b}(u-l)$. Build it from the estimated CFOs, and solve:
#
# $$
# \hat{\bar{\boldsymbol g}}_{m,t,b} = \hat{\boldsymbol{\mathcal X}}_{t,b}^{-1}\,\boldsymbol y_{m,t,b} . \tag{16}
# $$
#
# The paper then averages each user's estimates over the $N_{\text T,k,b}$ values of $t$ in which
# it appears:
#
# $$
# \hat{\bar{\boldsymbol g}}_{k,m,b} = \frac{1}{N_{\text T,k,b}}\sum_t \hat{\bar{\boldsymbol g}}_{k,m,t,b} . \tag{17}
# $$
#
# We use $t=K$ alone, for a reason given below. Placing the blocks side by side gives the channel
# times the patterns, plus noise $\bar{\boldsymbol V}$, and the last step is the same as in (6):
#
# $$
# \hat{\bar{\boldsymbol G}}_{k,m} = \boldsymbol G_{k,m}\boldsymbol\Phi + \bar{\boldsymbol V}_{k,m} , \tag{18}
# $$
#
# $$
# \hat{\boldsymbol G}_{k,m} = \hat{\bar{\boldsymbol G}}_{k,m}\boldsymbol\Phi^{-1} . \tag{19}
# $$


# %%
# (15) with t = K, for each block
def matrices(offsets: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return (
        (turn(offsets, np.arange(N))[..., None] * shifts)
        .transpose(1, 2, 0, 3)
        .reshape(R + 1, N, N)
    )


# (16), (18)
solved = np.linalg.solve(matrices(cfo_hat, delayed), body.transpose(1, 2, 0))
# (19)
g_hat = np.einsum(
    "bklm,rb->kmrl", solved.reshape(R + 1, K, L, M), frame.patterns.conj()
) / (R + 1)

samples = np.zeros((M, R + 1, frame.period), complex)
samples[..., L_cp:], samples[..., L_cp + u2] = body, early
library = proposed.estimate(samples.reshape(M, -1), s)
book.check("These CFOs and ris_lib's", cfo_hat, library.cfo)
book.check("This channel and ris_lib's", g_hat, library.g)
print(
    f"NMSE of this trial: {book.db((abs(g_hat - g) ** 2).sum() / (abs(g) ** 2).sum()):.1f} dB"
)

# %% [markdown]
# ## Averaging over slots gains nothing
#
# System (15) for $t<K$ assumes that the later users are absent from the first $t$ slots. Under (1)
# they are not, because the end of the block wraps round into the first slot. If they *were*
# absent, $\boldsymbol{\mathcal X}$ would be block triangular. Solving it would then give the
# leader the same estimate for every $t$, noise included. A toy with $K=2$ and $L=4$ shows both
# cases.

# %%
toy = (
    ris.get_scheme("proposed")
    .frames(ris.Scenario(users=2, taps=4))[0]
    .matrix(0, [0.1, -0.3], range(8))
)
taps_toy, noise_toy = rng.normal(size=8), 0.1 * rng.normal(size=8)
leader = np.linalg.solve(toy[:4, :4], (toy @ taps_toy)[:4])
print(
    f"Under (1), t = 1 misses the leader's taps by {abs(leader - taps_toy[:4]).max():.1f} without any noise."
)

toy[:4, 4:] = 0  # as if user 2 did not wrap into the first slot
y_toy = toy @ taps_toy + noise_toy
book.check(
    "Without the wrap, t = 1 and t = 2",
    np.linalg.solve(toy[:4, :4], y_toy[:4]),
    np.linalg.solve(toy, y_toy)[:4],
)

# %% [markdown]
# ## The prefix problem
#
# The two halves of the method need different prefixes. The pair (11)-(12) needs a copy of the
# block's *first* samples, which is how the paper defines its prefix. The circular model (1) needs
# a copy of the *last* samples. Let us send each as a real waveform, and ask two questions. Are the
# two samples of the pair equal, without CFO and noise? And by how much does least squares amplify
# the noise, compared with orthogonal pilots?

# %%
rows = []
for name, prefix in (
    ("first samples", np.arange(L_cp) % N),
    ("last samples", np.arange(-L_cp, 0) % N),
):
    sent = np.concatenate([x[..., prefix], x], axis=-1)
    # true from u = u₂ on
    shifts = np.stack([np.roll(sent, l, axis=-1) for l in range(L)], axis=-1)
    pair = np.einsum("kbul,kmbl->umb", shifts[:, :, [L_cp + u2, L_cp + u1]], g_bar)
    mismatch = np.linalg.norm(pair[0] - pair[1]) / np.linalg.norm(pair[1])
    singular_values = np.linalg.svd(
        matrices(cfo, shifts[:, :, L_cp:])[:K], compute_uv=False
    )
    gain = book.db(N * np.mean(singular_values**-2.0))
    rows.append(
        (
            name,
            "equal" if mismatch < 1e-9 else f"differ by {mismatch:.0%}",
            f"{gain:.0f} dB",
        )
    )
book.table(
    ["The prefix copies the", "the pair", "noise amplification"],
    rows,
    "At the CFOs drawn above",
)

# %% [markdown]
# The first prefix makes the channel impossible to estimate. The second costs about 18 dB at
# typical CFOs, but its pair is useless. Neither gives both. So `proposed` follows the paper's
# equations, but no transmitter could produce it.
#
# ## The rotated frame
#
# The repair is small. Roll the staircase back by one slot, so that the leader is alone in the
# *last* slot. A standard prefix then copies exactly that slot, and samples $-1$ and $N-1$ form a
# clean pair. We call this scheme `rotated`. It is as long as `proposed`, and it is a real
# waveform.

# %% tags=["hide-input"]
book.explore("frames")

# %%
rotated = ris.get_scheme("rotated")
found = rotated.estimate(ris.receive(rotated.frames(s)[0], g, cfo), s)
book.check(
    "rotated over the noise-free waveform link, and the true channel",
    found.g,
    g,
    within=1e-6,
)

both = ris.simulate(
    s, ["proposed", "rotated"], trials=p.trials, seed=p.seed, progress=False
).sel(stat="median")
book.db_table(
    both,
    {"CFO MSE": "cfo_mse", "channel NMSE": "cir_nmse"},
    f"Medians in dB, from {p.trials} trials",
)

# %% [markdown]
# Its pair lies $N$ samples apart instead of $L_\text{CP}$, so it measures the CFO better. The
# price is a range of exactly $\pm 0.5$: now and then an offset near the edge wraps to the other
# side.
#
# ## A heavy tail
#
# The matrix $\boldsymbol{\mathcal X}$ depends on the differences between the CFOs, and at some it
# is nearly singular. With two users and $L=32$ it is exactly singular when their CFOs are equal.

# %% tags=["hide-input"]
two = proposed.frames(ris.Scenario(users=2, elements=1))[0]
two = dataclasses.replace(two, pairs=None, listen=range(64))
gaps = np.geomspace(1e-4, 0.9, 30)
gains = [ris.known_cfo_error(two, [d / 2, -d / 2], 2.0).mean() for d in gaps]
run = book.results("snr", p)
errors = (
    run.data["cir_nmse_trials"].sel(scheme="proposed").isel(antennas=0, elements=-1)
)
errors = np.sort(errors.sel(snr_db=s.snr_db, method="nearest").dropna("trial"))

fig, (left, right) = book.figure(1, 2)
left.semilogx(gaps, book.db(gains))
left.set(
    xlabel="Difference of the two CFOs (spacings)",
    ylabel="Noise amplification (dB)",
    title="K = 2",
)
right.semilogy(book.db(errors), 1 - np.arange(len(errors)) / len(errors))
right.axvline(book.db(np.median(errors)), color="black", ls=":", label="median")
right.axvline(book.db(errors.mean()), color="black", ls="--", label="mean")
right.set(
    xlabel="Channel NMSE of a trial (dB)",
    ylabel="Share of trials above it",
    title=f"K = {K}",
)
right.legend()
book.show(
    fig,
    "Left: the amplification grows as 1/Δε², so its mean over random CFOs is infinite. Right: a few trials lie tens of dB above the rest, and pull the mean up.",
    "A line that falls by 20 dB a decade, and a distribution with a long tail to the right.",
    run,
)
share = errors[-max(1, len(errors) // 100) :].sum() / errors.sum()
print(
    f"median {book.db(np.median(errors)):.1f} dB, mean {book.db(errors.mean()):.1f} dB"
)
print(f"The worst 1% of the trials carry {share:.0%} of the mean.")

# %% [markdown]
# With two users the true mean is infinite. With three it settles slowly, if at all. The book
# therefore shows medians beside means, and draws an open marker wherever the worst 1% of the
# trials carry more than a quarter of a mean.
#
# ## What we learned
#
# - The staircase gives each user a sample free of interference, at no cost in pilots.
# - Eq. (14) must divide by the true lag, and the variance formula needs the whole channel power.
# - No prefix satisfies both (1) and (12). Rolling the staircase by one slot repairs that.
# - The price of the short frame is a poorly conditioned matrix, and a heavy-tailed error.
#
# ## Exercises
#
# **1.** With a single user, the lag $L_\text{CP}$ exceeds $N$. What happens to a CFO of 0.49?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide solution", "code_prompt_show": "Show solution"} tags=["hide-cell"]
alone = ris.Scenario(users=1, snr_db=np.inf, cfo=[0.49])
with warnings.catch_warnings(record=True) as caught:
    result = ris.simulate(alone, "proposed", trials=1)
print("Warning:", caught[0].message)
error = np.sqrt(result["cfo_mse"].sel(stat="mean").item())
print(
    f"It wraps, since the range is ±32/68 = ±0.47. The estimate is off by {error:.3f} = 32/34."
)

# %% [markdown]
# **2.** A longer prefix lengthens the lag. What does a prefix of 64 do to the CFO error and to the
# channel error, in the paper's scenario?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide solution", "code_prompt_show": "Show solution"} tags=["hide-cell"]
longer = ris.simulate(
    ris.Scenario(), "proposed", {"prefix": [34, 64]}, p.trials, p.seed, progress=False
)
for metric in ("cfo_mse", "cir_nmse"):
    print(
        metric,
        book.db(longer[metric].sel(scheme="proposed", stat="median")).round(1),
        "dB",
    )
print(
    "The CFO error falls by the square of the lag. The channel gains less: the frame is longer,"
)
print("and the noise amplification is the same.")
