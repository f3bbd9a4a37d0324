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
# the *computational complexity* and the *pilot overhead*. Section V of the paper gives orders of growth for the first. We plot them, count the
# multiplications that our own code performs, and then count the samples.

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
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(
    globals(), "users antennas elements taps output", defaults={"antennas": 1000}
)
s = p.scenario
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The orders
#
# Two rules are all that we need. Inverting an $n\times n$ matrix takes about $n^3$ multiplications, and
# applying it to a vector takes $n^2$. The sign $\mathcal O$ says that constant factors are left out.
#
# All three methods end by undoing the patterns. Inverting $\boldsymbol\Phi$ takes $R^3$. Applying it to
# the $N$ taps of each of $M$ antennas takes $NMR^2$. They differ in how they solve each block at each
# antenna, which happens about $MR$ times.
#
# The paper's method applies an $N\times N$ inverse, $N^2MR$ in all. The paper adds $N^3M$ for forming the
# inverses. Its cost $C$ is
#
# $$
# \begin{aligned}
# C_\text{proposed} = {}& \mathcal O\big(R^3 + NMR^2 \cr & + N^2MR + N^3M\big) .
# \end{aligned} \tag{20}
# $$
#
# OFDMA's inverses do not depend on the CFO, so they are formed once for good. The paper counts its DFT as
# a matrix product:
#
# $$
# \begin{aligned}
# C_\text{OFDMA} = {}& \mathcal O\big(R^3 + NMR^2 \cr & + N^2MR\big) .
# \end{aligned} \tag{21}
# $$
#
# TDMA applies $K$ inverses of size $L\times L$, which is $KL^2 = LN$ a block:
#
# $$
# \begin{aligned}
# C_\text{TDMA} = {}& \mathcal O\big(R^3 + NMR^2 \cr & + LNMR\big) .
# \end{aligned} \tag{22}
# $$
#
# The products for the CFO take only $MR$ multiplications, or $KMR$ for TDMA. To draw these orders, we
# set every hidden constant to 1. By default $M=1000$ here, as in the paper's figure.

# %%
patterns = R**3 + N * M * R**2
orders = {
    "paper": patterns + N**2 * M * R + N**3 * M,
    "ofdma": patterns + N**2 * M * R,
    "tdma": patterns + L * N * M * R,
}
library = ris.paper_operations(K, M, R, L)
book.check("These orders and ris_lib's", list(orders.values()), list(library.values()))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig = book.paper.fig05(K, M, L)
book.show(
    fig,
    "Fig. 5 of the paper, our redrawing. The computational complexity against R.",
    "Two log-log plots of cost against R. In both, three curves start apart and merge at large R.",
    finding="The costs merge once R is well above N, where undoing the patterns dominates. Below that, the paper's method is the most expensive.",
)
book.downloads(fig, "fig05", p)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("complexity", p)

# %% [markdown]
# ## Counting our own multiplications
#
# Three facts make the real cost lower than the orders suggest.
#
# 1. $\boldsymbol\Phi^{-1} = \boldsymbol\Phi^\mathsf{H}/(R+1)$, so there is no $R^3$ term.
# 2. The matrix $\boldsymbol{\mathcal X}_b$ of [eq. (15)](04_proposed.ipynb#the-channel-by-least-squares)
#    is the same at every antenna. Blocks with the same leader differ only by one phase for each user. So
#    $K$ inverses serve the whole frame, and the term $N^3M$ becomes about $\tfrac43 KN^3$. The extra third is for factoring a matrix, before solving for its inverse.
# 3. An OFDMA comb is periodic in time. Adding up its $K$ periods first leaves a correlation of length
#    $L$.
#
# Here is the second fact, for the column of user 1 and tap 1. Blocks 0 and $K$ have the same leader.

# %%
(frame,) = ris.get_scheme("printed").frames(ris.Scenario(users=K, elements=K, taps=L))
epsilon, u = 0.3, np.arange(N)


def column(b: int) -> np.ndarray:
    rotation = np.exp(2j * np.pi * epsilon * (b * frame.period + u) / N)
    return rotation * frame.delayed(b, u)[:, 0, 1]


phase = np.exp(2j * np.pi * epsilon * K * frame.period / N)
book.check(
    "Block K's column, and block 0's times a phase", column(K), column(0) * phase
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
counts = ris.multiplications(K, M, R, L)
labels = {"proposed": "Jeong et al.", "ofdma": "OFDMA", "tdma": "TDMA"}
steps = dict(
    zip(
        counts["proposed"],
        ("CFO", "forming inverses", "solving blocks", "undoing patterns"),
        strict=True,
    )
)
fig, ax = book.figure(height=2.6)
done = np.zeros(len(labels))
for (step, words), hatch in zip(steps.items(), ("", "xx", "//", ""), strict=True):
    millions = np.array([counts[name][step] for name in labels]) / 1e6
    ax.barh(list(labels.values()), millions, left=done, label=words, hatch=hatch)
    done += millions
ax.invert_yaxis()
ax.set(xlabel="Millions of complex multiplications")
book.show(
    fig,
    "Plot 5.1. Where the multiplications go.",
    "Three stacked bars with the same part for the patterns. The part for solving blocks is three times as long for the paper's method.",
    finding="The CFO's share is too small to see. The paper's method needs about 1.6 times as many as either rival, since it solves for all users at once.",
)

# %% [markdown]
# ## Pilot overhead
#
# The paper counts pilot samples and leaves the prefixes out. TDMA needs no prefix, while the paper's frame
# needs one on every block, so the choice matters. OFDMA's count includes $2L(R+1)$ samples for a separate
# CFO stage.

# %%
pilots = ris.pilot_overhead(K, R, L)
rows = []
for name, count in zip(("printed", "ofdma", "tdma"), pilots.values(), strict=True):
    rows.append((book.words(name), count, ris.get_scheme(name).samples(s)))
book.table(["", "pilots", "with prefixes"], rows, "Samples in one training frame")

# %% [markdown]
# ## What we learned
#
# - For large surfaces all methods cost the same, because undoing the patterns dominates.
# - At the paper's $R=64$, its method costs more computation than its rivals, by its own orders and by
#   our count.
# - It has the shortest frame. On air it saves 32% of TDMA's samples, where the pilot count suggests a
#   half. [Chapter 13](13_moving.ipynb) asks what that saving is worth.
#
# In the library, this is [`theory/cost.py`](../ris_lib/theory/cost.py).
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
        sized = ris.Scenario(users=k)
        ratio = ris.get_scheme("printed").samples(sized) / ris.get_scheme(
            "tdma"
        ).samples(sized)
        print(f"K = {k}: {ratio:.3f}")

# %% [markdown]
# **2. Homework: a budget for a large surface.** Take $R=1023$, $M=100$, $K=3$ and $L=32$, at a sample
# rate of 10 MHz.
#
# 1. How long does the paper's frame last? How many multiplications a second does the base station need,
#    to finish its estimate in the same time?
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
# grows only as $R$. So the costs no longer merge, and the paper's method stays nearly $K$ times as
# expensive as TDMA.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    sums = np.random.default_rng(0).normal(size=1024)
    by_matrix = sums @ ris.dft_patterns(1024).conj() / 1024
    book.check("The product with Φ⁻¹ and an inverse FFT", by_matrix, np.fft.ifft(sums))

    frame_s = 1024 * 130 / 10e6
    budget = {}
    for name, parts in ris.multiplications(3, 100, 1023, 32).items():
        *other_steps, by_product = parts.values()
        by_fft = 96 * 100 * 512 * 10
        budget[labels[name]] = np.array([by_product, by_fft]) + sum(other_steps)
    rows = [(label, *total / frame_s / 1e9) for label, total in budget.items()]
    book.table(
        ["", "matrix product", "FFT"], rows, "Billions of multiplications a second"
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted(
    {
        "1024 blocks of 130 samples": [
            len(sums),
            ris.get_scheme("printed").frames(ris.Scenario())[0].period,
        ],
        "about 1.6 times": done[0] / done[1:],
        "saves 32%": 100 - 100 * ris.get_scheme("printed").samples(s) / pilots["tdma"],
        "13.3 ms": 1e3 * frame_s,
        "11 times cheaper": np.divide(*budget["Jeong et al."]),
    }
)
