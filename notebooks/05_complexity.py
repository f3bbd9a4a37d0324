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
# # 5. Complexity and overhead
#
# **What does each method cost, in multiplications and in samples on air?**
#
# The base station must finish its estimate within the channel's coherence time, and no data flows while the users train. These two costs are
# the *computational complexity* and the *pilot overhead*. Section V of the paper gives orders of growth for the first. We derive and plot them,
# and then count the samples.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 1000  # the paper's Fig. 5
elements = 64
taps = 32
output = None  # a folder for the CSV and PDF of Fig. 5

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(
    globals(), "users antennas elements taps output", defaults={"antennas": 1000}
)
book.check_output(p, ["fig05"])
s = p.scenario
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The orders
#
# Two rules are all that we need. Inverting an $n\times n$ matrix takes about $n^3$ multiplications, and
# applying it to a vector takes $n^2$. The sign $\mathcal O$ says that constant factors are left out.
# The paper states its three orders without deriving them, so the reasons below are our own reading.
#
# All three methods end by undoing the patterns. Inverting $\boldsymbol\Phi$ takes $R^3$. Applying it to
# the $N$ taps of each of $M$ antennas takes $NMR^2$. They differ in how they solve each block at each
# antenna, which happens about $MR$ times.
#
# The paper's method applies an $N\times N$ inverse, $N^2MR$ in all. Forming an inverse takes $N^3$. The paper's last term has that times $M$,
# which we cannot explain, since the matrix is the same at every antenna. The cost $C$ is
#
# $$
# C_\text{method} = \mathcal O\big(R^3 + NMR^2 + N^2MR + N^3M\big) . \tag{20}
# $$
#
# OFDMA's inverses do not depend on the CFO, so they are formed once for good. Its term $N^2MR$ fits a DFT that is done as
# a matrix product:
#
# $$
# C_\text{OFDMA} = \mathcal O\big(R^3 + NMR^2 + N^2MR\big) . \tag{21}
# $$
#
# TDMA applies $K$ inverses of size $L\times L$, which is $KL^2 = LN$ a block:
#
# $$
# C_\text{TDMA} = \mathcal O\big(R^3 + NMR^2 + LNMR\big) . \tag{22}
# $$
#
# The products for the CFO take only $MR$ multiplications, or $KMR$ for TDMA. To draw these orders, we
# set every hidden constant to 1. By default $M=1000$ here, as in the paper's figure.

# %%
patterns = R**3 + N * M * R**2
orders = {
    "printed": patterns + N**2 * M * R + N**3 * M,
    "ofdma": patterns + N**2 * M * R,
    "tdma": patterns + L * N * M * R,
}
from_file = paper.orders(K, M, R, L)
book.check("These orders and paper.py's", [*orders.values()], [*from_file.values()])

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig = book.paper_figures.fig05(K, M, L)
book.show(
    fig,
    "Fig. 5 of the paper, our redrawing. The computational complexity against R.",
    "A log-log plot of cost against R. Three curves start apart and merge at large R.",
    finding="The costs merge once R is well above N, where undoing the patterns dominates. Below that, the paper's method is the most expensive.",
)
book.downloads(fig, "fig05", p)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("complexity", p)

# %% [markdown]
# ## How many inverses does the method need?
#
# Eq. (20) has $M$ of them, and `paper.py` forms one for each block. But $K$ are enough. The matrix $\boldsymbol{\mathcal X}_b$ of [eq. (15)](04_proposed.ipynb#the-channel-by-least-squares)
# is the same at every antenna. And two blocks with the same leader have the same pilots, so their matrices differ only by the phase that each user's CFO has built up between them.
# One inverse serves both, if that phase is taken off the taps afterwards. Here are blocks 0 and $K$.

# %%
L_s = N + s.prefix_length
sent = paper.add_prefix(paper.staircase_pilots(K, K, L), s.prefix_length, "start")
cfo = np.linspace(0.3, -0.2, K)
X_0, X_K = (paper.block_matrix(sent, s.prefix_length, b, cfo, L) for b in (0, K))

for k in range(K):
    X_0[:, k * L : (k + 1) * L] *= np.exp(2j * np.pi * cfo[k] * K * L_s / N)
book.check("Block K's matrix, and block 0's with those phases", X_K, X_0)

# %% [markdown]
# So the term $N^3M$ can be $KN^3$. The cost of applying the inverses, $N^2MR$, stays.
#
# ## Pilot overhead
#
# The paper counts pilot samples and leaves the prefixes out. TDMA needs no prefix, while the paper's frame
# needs one on every block, so the choice matters. OFDMA's count includes $2L(R+1)$ samples for a separate
# CFO stage.

# %%
staircase = paper.staircase_pilots(K, R, L)[0].size  # a user's blocks × their samples
slots = paper.tdma_pilots(K, R, L)[0].size
combs = paper.ofdma_pilots(K, R, L)[0].size
stage = paper.ofdma_cfo_pilots(K, R, L)[0].size
prefixes = (R + 1) * s.prefix_length
rows = [
    ("Jeong et al.", staircase, staircase + prefixes),
    ("OFDMA", stage + combs, stage + combs + prefixes),
    ("TDMA", slots, slots),
]
book.table(["", "pilots", "with prefixes"], rows, "Samples in one training frame")

# %% [markdown]
# ## What we learned
#
# - For large surfaces all methods cost the same, because undoing the patterns dominates.
# - At the paper's $R=64$, its method costs more computation than its rivals, since it solves for all users at once.
# - It has the shortest frame. On air it saves 32% of TDMA's samples, where the pilot count suggests a
#   half. [Chapter 13](13_moving.ipynb) asks what that saving is worth.
#
# In [`paper.py`](../ris_lib/paper.py), this is `orders`.
#
# ## Exercises
#
# **1.** From how many users on does the paper's frame take at most $0.6$ of TDMA's samples on air?
#
# <details><summary>Solution</summary>
#
# A block has $KL+L+2$ samples against TDMA's $2KL$. The ratio is $1/2 + (L+2)/(2KL)$, and at $L=32$ it
# falls below $0.6$ from six users on.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    for k in (3, 5, 6, 12):
        on_air = paper.add_prefix(paper.staircase_pilots(k, 64, 32), 34, "start")
        ratio = on_air.size / paper.tdma_pilots(k, 64, 32).size
        print(f"K = {k}: {ratio:.3f}")

# %% [markdown]
# **2. Homework: a budget for a large surface.** Take $R=1023$, $M=100$, $K=3$ and $L=32$, at a sample
# rate of 10 MHz.
#
# 1. How long does the paper's frame last? How many multiplications a second does the base station need
#    by (20), to finish its estimate in the same time?
# 2. Show that undoing DFT patterns is an inverse FFT, which takes $(n/2)\log_2 n$ multiplications for $n$
#    points. What does that save in all?
# 3. Do the three methods' costs still merge for large $R$?
#
# <details><summary>Solution</summary>
#
# The frame has 1024 blocks of 130 samples each, and lasts 13.3 ms. Entry $r$ of
# $\bar{\boldsymbol g}^\mathsf{T}\boldsymbol\Phi^{-1}$ is $\frac{1}{R+1}\sum_b \bar g_b\,e^{j2\pi rb/(R+1)}$,
# which is the definition of the inverse DFT. It is needed for each of $N$ taps at each of $M$ antennas.
#
# The FFT makes the whole estimate 11 times cheaper. Solving the blocks is then the largest part, and it
# grows only as $R$. So the costs no longer merge, and the paper's method stays about $K$ times as
# expensive as TDMA.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    sums = np.random.default_rng(0).normal(size=1024)
    by_matrix = sums @ paper.dft_patterns(1023).conj() / 1024
    book.check("The product with Φ⁻¹ and an inverse FFT", by_matrix, np.fft.ifft(sums))

    frame_s = 1024 * 130 / 10e6
    budget = {}
    by_product, by_fft = 1023**3 + 96 * 100 * 1023**2, 96 * 100 * 512 * 10
    for name, order in paper.orders(3, 100, 1023, 32).items():
        budget[book.words(name)] = np.array([order, order - by_product + by_fft])
    rows = [(label, *total / frame_s / 1e9) for label, total in budget.items()]
    book.table(
        ["", "matrix product", "FFT"], rows, "Billions of multiplications a second"
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted(
    {
        "1024 blocks of 130 samples": [len(sums), L_s],
        "saves 32%": 100 - 100 * (staircase + prefixes) / slots,
        "13.3 ms": 1e3 * frame_s,
        "11 times cheaper": np.divide(*budget["Jeong et al."]),
    }
)
