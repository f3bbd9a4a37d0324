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
# # 2. What a CFO does to OFDMA least squares
#
# **A CFO of a hundredth of a subcarrier spacing is harmless in plain OFDM. Why does it ruin channel
# estimation with an RIS?**
#
# At chapter 1's sample rate of 10 MHz, that hundredth is about 1 kHz, or half a part per million of the carrier. Few radios do better. We build the usual *least squares* (LS) estimator of the cascaded channel, by Zheng, You and Zhang, which assumes that there is no CFO. Then we add one, and
# split the error into its four causes. This is section III-A of the paper.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3  # each of these four sizes can be a list, such as "8, 32"
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
cfo_variance = None  # the values of Fig. 2, such as "1e-6, 1e-4"; None keeps its own
trials = 10  # when a parameter has changed
seed = 1
output = None  # a folder for the CSV and PDF of Fig. 2

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np
import scipy.linalg

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

lists = "users antennas elements taps cfo_variance"
names = f"{lists} snr_db kappa_db trials seed output"
p = book.read_parameters(globals(), names, sweeps=lists, defaults={"trials": 10})
book.check_output(p, ["fig02"])
s, rng = p.scenario.replace(cfo_variance=None), np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## Least squares without a CFO
#
# In *orthogonal frequency-division multiple access* (OFDMA), the users send at once, on different
# subcarriers. Each gets every $K$-th subcarrier, a *comb* of $L$ subcarriers. That is just enough to find $L$ taps.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=1.9)
for k in range(K):
    subcarriers = np.arange(k, min(N, 5 * K), K)
    ax.bar(
        subcarriers, 1, width=0.5, label=f"user {k + 1}", hatch=("", "//", "..")[k % 3]
    )
ax.set(xlabel="Subcarrier n", yticks=[], ylabel="Pilot")
book.show(
    fig,
    "Plot 2.1. The first subcarriers of the users' combs.",
    "Bars of three colours alternate along the subcarriers.",
    finding="Without a CFO they do not disturb each other.",
)

# %% [markdown]
# A signal that repeats every $L$ samples has power only on the subcarriers $0, K, 2K, \dots$ So a user takes a sequence of $L$ samples, repeats it $K$ times, and shifts the result up onto its own comb.
# Any sequence with a flat spectrum will do. Ours is a chirp, which [chapter 3](03_tdma.ipynb#the-frame) defines. The pilots are the same in every block.

# %%
pilots = np.zeros((K, R + 1, N), complex)  # pilots[user, block, sample]
for k in range(K):
    periodic = np.tile(paper.pilot_sequence(k, L), K)
    shift = np.exp(2j * np.pi * k * np.arange(N) / N)  # up by k subcarriers
    for b in range(R + 1):
        pilots[k, b] = periodic * shift
book.check("These pilots and paper.py's", pilots, paper.ofdma_pilots(K, R, L))

L_cp = s.prefix_length
L_s = N + L_cp
sent = paper.add_prefix(pilots, L_cp, copied_from="end")

# %% [markdown]
# With every $\epsilon_k = 0$, the leakage $f_\text{s}$ is 1 on a subcarrier's own bin and 0 on the others.
# [Eq. (2)](01_system_model.ipynb#the-received-subcarriers) becomes
#
# $$
# r_{m,b}(n) = \sqrt N\sum_{k} s_{k,b}(n)\, \bar h_{k,m,b}(n) + w_{m,b}(n) . \tag{3}
# $$
#
# **Step 1: pick the comb.** Let the $N\times L$ matrix $\boldsymbol\Gamma_k$ hold the columns of the
# identity that belong to comb $k$. Applied to the vector of all bins, it leaves one user:
#
# $$
# \boldsymbol r_{k,m,b} = \boldsymbol\Gamma_k^\mathsf{T}\, \boldsymbol r_{m,b} . \tag{4}
# $$
#
# **Step 2: write it in the taps.** The frequency response is $\boldsymbol F$ times the taps, where
# $\boldsymbol F$ holds the first $L$ columns of the unitary DFT. The pilots $\boldsymbol s_k$ are the
# same in every block. So one $L\times L$ matrix takes the taps to the comb:
#
# $$
# \boldsymbol\Lambda_k = \sqrt N\,\boldsymbol\Gamma_k^\mathsf{T}\operatorname{diag}(\boldsymbol s_k)\,\boldsymbol F .
# $$
#
# **Step 3: put the blocks side by side,** as the columns of $\boldsymbol R_{k,m}$. Do the same with the
# noise, in $\boldsymbol W_{k,m}$, and with the paths, in the $L\times(R+1)$ matrix
# $\boldsymbol G_{k,m}$. Then
#
# $$
# \boldsymbol R_{k,m} = \boldsymbol\Lambda_k \boldsymbol G_{k,m}\boldsymbol\Phi + \boldsymbol W_{k,m} . \tag{5}
# $$
#
# The pilots act from the left and the patterns from the right, so each can be undone on its own side.
# A hat marks an estimate, and the dagger is the pseudo-inverse:
#
# $$
# \hat{\boldsymbol G}_{k,m} = \boldsymbol\Lambda_k^\dagger \boldsymbol R_{k,m}\boldsymbol\Phi^{-1} . \tag{6}
# $$
#
# Here it is for user 1 at antenna 1.

# %%
Phi = paper.dft_patterns(R)
Phi_inverse = Phi.conj().T / (R + 1)

comb = np.arange(0, N, K)
F = np.fft.fft(np.eye(N), norm="ortho")[:, :L]
pilot_symbols = np.fft.fft(pilots[0, 0], norm="ortho")
Lambda = np.sqrt(N) * np.diag(pilot_symbols[comb]) @ F[comb]


def estimate(y: np.ndarray) -> np.ndarray:
    """Return user 1's channel as (tap, path), from y[antenna, block, sample]."""
    R_matrix = np.zeros((L, R + 1), complex)
    for b in range(R + 1):
        R_matrix[:, b] = np.fft.fft(y[0, b, L_cp:], norm="ortho")[comb]  # (4)
    return np.linalg.pinv(Lambda) @ R_matrix @ Phi_inverse  # (6)


def noise_free(g: np.ndarray, cfo: np.ndarray) -> np.ndarray:
    return paper.receive(rng, sent, L_cp, Phi, g, cfo, noise_power=0)


g = paper.draw_channel(rng, K, 1, R, L, s.kappa_db)  # one antenna
G = g[0, 0].T
y = noise_free(g, cfo=np.zeros(K))
book.check("Eq. (6) without CFO or noise, and the channel", estimate(y), G)

# %% [markdown]
# ## A CFO moves the channel to another element
#
# Element $r$'s coefficient $e^{-j2\pi rb/(R+1)}$ is a complex sinusoid over the blocks $b$.
# $\boldsymbol\Phi^{-1}$ tells the elements apart by its frequency. A CFO multiplies block $b$ by
# $e^{j2\pi\epsilon_k bL_\text{s}/N}$. This common phase error builds up, so we call it the *phase ramp*. That is a sinusoid too, and the
# product is the sinusoid of another element, namely of
#
# $$
# r - \epsilon_k\,(R+1)\,L_\text{s}/N .
# $$
#
# So the estimator credits the channel to the wrong place. The larger the surface, the smaller the CFO
# that this takes.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("smear", p)

# %% [markdown]
# ## The four parts of the error
#
# With CFOs, comb $k$ receives something from every user $q$. Write the leakage of eq. (2) as a matrix
# $\boldsymbol\Pi_q$, with $f_\text{s}(p+\epsilon_q-n)$ in row $n$ and column $p$. Then
#
# $$
# \boldsymbol r_{k,m,b} = \sqrt N\,\boldsymbol\Gamma_k^\mathsf{T}\sum_{q=1}^K e^{j2\pi\epsilon_q bL_\text{s}/N}\,\boldsymbol\Pi_q \operatorname{diag}(\boldsymbol s_q)\boldsymbol F\,\bar{\boldsymbol g}_{q,m,b} + \boldsymbol w_{k,m,b} . \tag{7}
# $$
#
# The list $f_\text{s}(\epsilon_q), f_\text{s}(\epsilon_q-1), \dots$ is the first *column* of
# $\boldsymbol\Pi_q$, where the paper says row. The check below would fail with the row.

# %%
cfo = 0.01 * np.resize([1, -1], K)  # the users' CFOs alternate in sign
b, bins = 1, np.zeros(N, complex)
for q in range(K):
    rotation = np.exp(2j * np.pi * cfo[q] * np.arange(N) / N)
    first_column = np.fft.fft(rotation) / N  # f_s(ε), f_s(ε − 1), …
    Pi = scipy.linalg.circulant(first_column)
    symbols = np.fft.fft(pilots[q, b], norm="ortho")
    g_bar = g[q, 0].T @ Phi[:, b]
    ramp = np.exp(2j * np.pi * cfo[q] * b * L_s / N)
    bins += np.sqrt(N) * ramp * Pi @ (symbols * (F @ g_bar))

body = noise_free(g, cfo)[0, b, L_cp:]
book.check("Eq. (7) and the waveform", bins[comb], np.fft.fft(body, norm="ortho")[comb])

# %% [markdown]
# Now apply $\boldsymbol\Lambda_k^\dagger$. The term $q=k$ gives the user's own channel, with the ramp,
# and multiplied by a matrix $\boldsymbol I + \boldsymbol\Delta_k$. That matrix is
# $\sqrt N\boldsymbol\Lambda_k^\dagger\boldsymbol\Gamma_k^\mathsf{T}\boldsymbol\Pi_k\operatorname{diag}(\boldsymbol s_k)\boldsymbol F$,
# which would be $\boldsymbol I$ without leakage. So $\boldsymbol\Delta_k$ is what the rotation *within* a
# block does, the *inter-carrier interference* (ICI). The terms with $q\ne k$ add up to the *multi-user
# interference* (MUI), $\boldsymbol\delta_{k,m,b}$:
#
# $$
# \hat{\bar{\boldsymbol g}}_{k,m,b} = (\boldsymbol I + \boldsymbol\Delta_k)\, e^{j2\pi\epsilon_k bL_\text{s}/N}\bar{\boldsymbol g}_{k,m,b} + \boldsymbol\delta_{k,m,b} + \boldsymbol\Lambda_k^\dagger\boldsymbol w_{k,m,b} . \tag{8}
# $$
#
# Put the blocks side by side again. Collect ICI, MUI and noise in $\boldsymbol\Omega_{k,m}$, and let
# $\tilde{\boldsymbol\Phi}_k$ be $\boldsymbol\Phi$ with the ramp on its columns. Undoing the patterns
# gives
#
# $$
# \hat{\boldsymbol G}_{k,m} = \big(\boldsymbol G_{k,m}\tilde{\boldsymbol\Phi}_k + \boldsymbol\Omega_{k,m}\big)\boldsymbol\Phi^{-1} . \tag{9}
# $$
#
# The estimator undoes $\boldsymbol\Phi$, but the channel has met $\tilde{\boldsymbol\Phi}_k$. Since the
# estimator is linear, we can measure each part by sending only its cause.


# %%
def error_parts(cfo: np.ndarray) -> dict[str, np.ndarray]:
    ramp = np.exp(2j * np.pi * cfo[0] * np.arange(R + 1) * L_s / N)
    with_ramp = G @ (Phi * ramp) @ Phi_inverse  # the first term of (9)
    g_alone = g.copy()
    g_alone[1:] = 0  # the other users are silent
    alone = estimate(noise_free(g_alone, cfo))
    together = estimate(noise_free(g, cfo))
    return {
        "phase ramp": with_ramp - G,
        "ICI": alone - with_ramp,
        "MUI": together - alone,
    }


noise = paper.complex_gaussian(rng, (1, R + 1, L_s), s.noise_power)
parts = error_parts(cfo) | {"noise": estimate(noise)}
ignoring = paper.ofdma_channel(noise_free(g, cfo) + noise, pilots, Phi, np.zeros(K))
total = G + sum(parts.values())
book.check("G plus the four parts, and paper.py's estimate", total, ignoring[0, 0].T)


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def level(error: np.ndarray) -> float:
    return book.db(np.sum(abs(error) ** 2) / np.sum(abs(G) ** 2) + 1e-12)


sizes = [*np.geomspace(1e-5, 0.1, 9), 0.2, 0.35, 0.5]
levels = [error_parts(cfo / 0.01 * size) for size in sizes]
fig, ax = book.figure()
for name in levels[0]:
    ax.semilogx(sizes, [level(row[name]) for row in levels], label=name)
ax.axhline(level(parts["noise"]), color="black", ls=":", label="noise")
ax.set(xlabel="Size of the CFOs (spacings)", ylabel="Error over channel power (dB)")
book.show(
    fig,
    "Plot 2.2. The four parts of the error, for one channel.",
    "Phase ramp, ICI and MUI rise with the CFO. The ramp lies far above the other two until it levels off. They then catch up with it. The noise is flat.",
    finding="The phase ramp lies more than 30 dB above the CFO's other effects, until it has nothing left to spoil.",
)

# %% [markdown]
# At a small CFO, ICI and MUI, the usual suspects in OFDMA, hardly matter. They come from the rotation over one body. The
# ramp is the rotation over the whole frame, which is 88 times as long.
#
# But the paper's CFOs reach 0.5, at the right end of the plot, and there the MUI is about as strong as the channel itself. A base station that knows a user's CFO can undo that user's ramp and ICI.
# The MUI comes from the *other* users' CFOs, so it stays as long as the users are estimated one at a time. It will set the error floor of [the OFDMA baseline](03_tdma.ipynb#the-ofdma-baseline).
#
# ## The error against the CFO variance
#
# We measure an estimate by its *normalized mean square error* (NMSE),
# $\lVert\hat{\boldsymbol G}-\boldsymbol G\rVert^2/\lVert\boldsymbol G\rVert^2$, averaged over users and
# antennas. An NMSE of 1, or zero decibels, is no better than guessing zero.
#
# The paper's Fig. 2 also divides by $K$, which would lower every curve by 4.8 dB. It names no sizes and
# no distribution, so we use Gaussian CFOs of mean zero, and sizes of our own.
#
# One *trial* draws a channel, the CFOs and the noise, and computes the NMSE. The figure needs the mean over many trials, which `ris.simulate` computes fast.
# It runs every combination of the values in its `sweep`. The scheme `ofdma_uncorrected` is eq. (6) as above, and the metric `cir_nmse` is the NMSE.
#
# The figure is a stored run of `ris.simulate(**experiment_2, trials=5000)`. If you change a parameter or the experiment, a few fresh trials run instead.

# %%
experiment_2 = {
    "schemes": ["ofdma_uncorrected"],
    "sweep": {
        "antennas": [20, 100],
        "elements": [16, 64],
        "cfo_variance": [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3],
    },
    "metrics": ["cir_nmse"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
run = book.stored_run(p, experiment_2)
fig = book.paper_figures.fig02(run.data)
book.show(
    fig,
    "Fig. 2 of the paper, our redrawing. The mean NMSE when the CFO is ignored.",
    "In both panels, two curves rise with the CFO variance, cross early, and level off just below an NMSE of one.",
    run,
    finding="The larger surface is better without a CFO, and worse with a small one. More antennas change nothing.",
)
book.downloads(fig, "fig02", p)

# %% [markdown]
# The curves level off below an NMSE of 1, because
# [the line of sight lands in block 0](01_system_model.ipynb#the-line-of-sight-lands-in-block-0), where
# the ramp has not yet begun. That part of the channel survives any CFO.
#
# ## What we learned
#
# - With DFT patterns, a CFO looks like a shift of the element index.
# - The damage grows with the length of the frame, and so with $R$. At $R=64$, a variance of $10^{-4}$
#   leaves almost nothing of the scattered taps.
# - The CFOs must be estimated, and very precisely. OFDMA needs a separate *CFO stage* for that, in which
#   one user at a time sends repeated samples. [The next chapter](03_tdma.ipynb) shows how those give a CFO, and builds that stage.
#
# In [`paper.py`](../ris_lib/paper.py), this is `ofdma_pilots` and `ofdma_channel`.
#
# ## Exercises
#
# **1.** Which CFO moves every element's channel exactly onto its neighbour? Check it.
#
# <details><summary>Solution</summary>
#
# The shift is $\epsilon(R+1)L_\text{s}/N$ elements, which is 1 for $\epsilon = N/((R+1)L_\text{s})$.
# The phase then makes one full cycle over the frame.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    shift = N / ((R + 1) * L_s)
    moved = G + error_parts(np.full(K, shift))["phase ramp"]
    book.check(
        f"The ramp at ε = {shift:.4f}, and a shift", moved, np.roll(G, -1, axis=1)
    )

# %% [markdown]
# **2. Homework: write a specification for the oscillators.** Leave out the line of sight, so that all
# blocks have the same power.
#
# 1. Without a CFO, show from (6) that the NMSE is $\sigma^2/(K(R+1))$.
# 2. Show that a small CFO adds about $\Theta^2/3$, where $\Theta = 2\pi\epsilon(R+1)L_\text{s}/N$ is
#    the rotation over the whole frame.
# 3. At which CFO are the two equal? Give it in hertz and in ppm, and check it with `ris.simulate`.
#
# <details><summary>Solution</summary>
#
# A user sends the power 1 in each sample, so each subcarrier of its comb has the power $K$. The comb's rows of
# $\boldsymbol F$ have orthogonal columns of squared length $L/N$. So $\boldsymbol\Lambda_k^\mathsf{H}\boldsymbol\Lambda_k = N\boldsymbol I$,
# and a tap's error in one block has the power $\sigma^2/N$. Undoing the patterns averages $R+1$ blocks.
# A path has $L$ taps and the power 1, so the NMSE is $L\sigma^2/(N(R+1))$, and $N=KL$.
#
# A block that is rotated by a small angle $\theta$ has the relative error
# $\lvert e^{j\theta}-1\rvert^2\approx\theta^2$. The DFT keeps power, so the NMSE is the mean of
# $\theta^2$ over the blocks. The angle grows evenly from 0 to $\Theta$, and that mean is $\Theta^2/3$.
#
# The two are equal at about 7 Hz, which is under 0.01 ppm of the carrier. The error is then 3 dB above
# that of the noise alone. A plain crystal misses this by orders of magnitude.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    from_noise = s.noise_power / (K * (R + 1))
    limit = np.sqrt(3 * from_noise) * N / (2 * np.pi * (R + 1) * L_s)
    limit_hz = limit * s.bandwidth_hz / N
    print(f"ε = {limit:.1e}, or {limit_hz:.1f} Hz")

    limit = np.clip(
        limit, 1e-12, 0.5
    )  # at an extreme SNR, it leaves the range of a CFO
    sweep = {"cfo": [[limit / 1000] * K, [limit] * K], "kappa_db": [-np.inf]}
    checked = ris.simulate(s, "ofdma_uncorrected", sweep, trials=5, progress=False)
    without, at_limit = book.db(checked["cir_nmse"].sel(stat="mean").squeeze())
    book.table(
        ["NMSE (dB)", "formula", "simulated"],
        [
            ("almost no CFO", book.db(from_noise), without),
            ("at the limit", book.db(2 * from_noise), at_limit),
        ],
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted(
    {
        "about 1 kHz": 0.01 * s.bandwidth_hz / N / 1e3,
        "more than 30 dB above": [
            level(levels[2]["phase ramp"]) - level(levels[2][x]) for x in ("ICI", "MUI")
        ],
        "88 times as long": (R + 1) * L_s / N,
        "by 4.8 dB": book.db(K),
        "about 7 Hz": limit_hz,
        "under 0.01 ppm": 1e6 * limit_hz / s.carrier_hz,
        "3 dB above": at_limit - without,
    }
)
