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
# # 9. Joint least squares, and repeated pilots
#
# **How accurate can the CSI be, on about the paper's pilot overhead?**
#
# Far more accurate than with the paper's method, in two ways. Joint least squares gains 13 dB from the same pilots, at the cost of a guard interval.
# And a frame that repeats one pattern makes the CFO error too small to matter. Both are standard, and the second goes back to [Moose](../book/bibliography.md).
#
# **This chapter assumes** the paper's system, and a base station that knows the noise power and each tap's mean power. It builds on the stacked model and the repeated block of
# [chapter 8](08_bounds.ipynb).

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
trials = 3  # of the live runs, and when a parameter has changed
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import math
import warnings

import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db trials seed"
p = book.read_parameters(globals(), names, defaults={"trials": 3})
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## Joint least squares
#
# The paper's (16) solves each block from the $N$ samples of its body. But a block has $L_\text{s}$ samples on air, and its echo runs
# on into the next block's prefix. *Joint least squares* (joint LS) stacks *all* samples of the frame into $\boldsymbol y$, and all taps into $\boldsymbol g$, as in
# [chapter 8](08_bounds.ipynb#the-bound-on-the-cfos):
#
# $$
# \boldsymbol y = \boldsymbol A(\boldsymbol\epsilon)\,\boldsymbol g + \boldsymbol v .
# $$
#
# Every tap now shows in full, however late its user sends. And there are more samples than unknowns, so least squares
# leaves a *residual*, $\boldsymbol r = \boldsymbol y - \boldsymbol A\boldsymbol A^\dagger\boldsymbol y$. With the right CFOs in $\boldsymbol A$, that is only noise. With wrong ones, a part of the signal stays in it too.
# So the CFOs with the least residual energy are the best guess: in Gaussian noise, they are the *maximum-likelihood* estimate. Here is a tiny example.

# %%
toy = ris.Scenario(users=2, antennas=1, elements=3, taps=6, snr_db=20, receiver="whole")
printed = ris.get_scheme("printed")
small, g, cfo = printed.frame(toy), ris.draw_channel(toy, rng), np.array([0.2, -0.3])
y = ris.receive(small, g, cfo, toy.noise_power, rng)[0]


def matrix(offsets: np.ndarray) -> np.ndarray:
    """A column for each tap: what that tap alone would deliver."""
    one_tap_each = np.eye(g.size).reshape(-1, *g.shape)
    return np.array([ris.receive(small, tap, offsets)[0] for tap in one_tap_each]).T


def residual(offsets: np.ndarray) -> float:
    A = matrix(offsets)
    return np.sum(abs(y - A @ np.linalg.lstsq(A, y, rcond=1e-7)[0]) ** 2)


guesses = np.linspace(-0.5, 0.5, 41)
residuals = [residual([guess, cfo[1]]) for guess in guesses]

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.6)
ax.plot(guesses, book.db(residuals), label="residual")
ax.axvline(cfo[0], color="black", ls=":", label="the true CFO")
ax.set(xlabel="Assumed CFO of user 1 (spacings)", ylabel="Residual energy (dB)")
book.show(
    fig,
    "Plot 9.1. The residual of a tiny frame, against one user's assumed CFO.",
    "A curve with one sharp dip, at the marked CFO.",
    finding="It has one dip, at the true value.",
)

# %% [markdown]
# So the receiver has two steps.
#
# **Step 1: refine the CFOs.** Start from the scheme's own estimate. If a CFO is really larger by $\Delta\epsilon$, the samples differ from the model by $\Delta\epsilon\,\boldsymbol d$, with chapter 8's derivative $\boldsymbol d$.
# That is the signal times $j2\pi t/N$, and for the unknown signal we take the current fit, $\boldsymbol A\boldsymbol A^\dagger\boldsymbol y$.
# Least squares takes the part of $\boldsymbol d$ that a channel can mimic for a channel, so the residual is about $\Delta\epsilon\,\boldsymbol d_\perp$ plus noise. For one user, the change that fits it best is
#
# $$
# \Delta\epsilon = \frac{\operatorname{Re}(\boldsymbol d_\perp^\mathsf{H}\boldsymbol r)}{\lVert\boldsymbol d_\perp\rVert^2} .
# $$
#
# For $K$ users, all their changes are fitted together. Add them to the CFOs, and repeat. This is a *Gauss-Newton* step, and one or two usually do. It uses no ridge, which would bias the CFOs.
#
# **Step 2: solve for the taps.** This is [chapter 4's least squares with a ridge](04_proposed.ipynb#the-repair-a-ridge), but each tap gets its own: the noise power over that tap's mean power.
# With those on the diagonal of $\boldsymbol Z$, the result is the *linear minimum mean square error* (LMMSE) estimate:
#
# $$
# \hat{\boldsymbol g} = (\boldsymbol A^\mathsf{H}\boldsymbol A + \boldsymbol Z)^{-1}\boldsymbol A^\mathsf{H}\boldsymbol y .
# $$

# %%
found = printed.estimate(y[None], toy)  # the scenario asks for receiver="whole"

share = 1 / (1 + 10 ** (toy.kappa_db / 10))  # of the scattered taps
powers = np.r_[1 - share, np.full(toy.taps - 1, share / (toy.taps - 1))]
ridge = np.tile(toy.noise_power / powers, toy.users * toy.paths)
A = matrix(found.cfo)
g_hat = np.linalg.solve(A.conj().T @ A + np.diag(ridge), A.conj().T @ y)
book.check("This solve and ris_lib's", g_hat, found.g.ravel(), within=1e-6)

# %% [markdown]
# The library never forms $\boldsymbol A$. A block's echo reaches only the next block, so one sweep forwards and one backwards solve the frame,
# at a cost in proportion to $R$ and $M$. `Scenario(receiver="whole")` gives this receiver to any frame that can be sent.
#
# ## Frames against receivers
#
# A scheme has two parts, its frame of pilots and its receiver. To see which of them limits it, we give every frame its own receiver and then joint LS.
# Joint LS needs silence between the blocks, for a reason that [the next section](#when-the-surface-switches-during-an-echo) gives, and that *guard interval* counts as airtime.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
both = book.results("frames_and_receivers", p)
errors = 10 * np.log10(both.data["cir_nmse"].sel(stat="median"))
frames = {
    "printed": "Jeong et al.",
    "tdma": "TDMA",
    "ofdma": "OFDMA",
    "ofdma_uncorrected": "OFDMA, no CFO stage",
    "anchored": "Anchored (below)",
}
airtime = both.data["samples"]
labels = [
    "{}\n{} or {}".format(words, *airtime.sel(scheme=name).values)
    for name, words in frames.items()
]
own, whole = (errors.sel(scheme=list(frames), receiver=x) for x in ("own", "whole"))
fig, ax = book.figure(height=3.6)
ax.hlines(labels, whole, own, color="#bbbbbb", linestyles="-")
ax.plot(
    own,
    labels,
    "o",
    ls="",
    ms=8,
    color="#555555",
    mfc="white",
    label="its own receiver",
)
ax.plot(whole, labels, "o", ls="", ms=8, color="black", label="joint LS")
ax.invert_yaxis()
ax.set(xlabel="Median channel NMSE (dB)")
book.show(
    fig,
    "Plot 9.2. Five frames with two receivers, and their samples on air without and with the guard.",
    "For each frame, a line runs left from its own receiver to joint LS. OFDMA ends furthest left.",
    both,
    finding="The paper's method goes from −11 to −24 dB, and so passes the paper's TDMA. With the same receiver, TDMA is 5 dB ahead again.",
)

# %% [markdown]
# **OFDMA's plain pilots then need no CFO stage at all.** From a first guess of zero, the steps found the CFOs in every trial, and the error is
# −33 dB. That is what [chapter 2](02_cfo_impact.ipynb#exercises) found without any CFO: its combs are orthogonal, and so amplify no noise.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
by_snr = book.results("receivers_and_bounds", p)
fig, axes = book.figure(1, 2, 3.9)
for ax, metric in zip(axes, ("cir_nmse", "cfo_mse"), strict=True):
    look = {"label": "Jeong et al.", "linestyle": ":", "marker": ""}
    book.curves(
        ax, by_snr, metric, "snr_db", look=look, scheme="printed", receiver="own"
    )
    for name in by_snr.data.scheme.values.tolist():
        look = {"label": f"{frames[name]}, joint LS", "linestyle": "-"}
        book.curves(
            ax, by_snr, metric, "snr_db", look=look, scheme=name, receiver="whole"
        )
limits = by_snr.data.sel(receiver="whole", stat="mean")
for i, bound in enumerate(limits["cfo_crb"]):
    ax.plot(
        bound.snr_db,
        book.db(bound),
        "k+",
        ls="",
        ms=11,
        label=None if i else "bound for all samples",
    )
book.show(
    fig,
    "Plot 9.3. Mean errors against the SNR. Joint LS pays for its guard.",
    "The paper's method levels off in channel error, while joint LS keeps falling. Its CFO errors meet the bounds.",
    by_snr,
    finding="The refined CFOs are within 1 dB of their bounds. At an SNR of 30 dB, the paper's frame with joint LS reaches −34 dB.",
)

# %% [markdown]
# ## When the surface switches during an echo
#
# This receiver assumes that a block's echo keeps that block's pattern. That is so if all the delay lies between the surface and the base
# station. But what is delayed *before* the surface meets the next pattern. A cyclic prefix hides this from the paper's receiver, and not from joint LS.
# To measure the harm, we put a share of each tap's delay before the surface. The table's columns give that part of the last tap's delay.


# %%
def receive_switching(
    frame: ris.Frame, g: np.ndarray, cfo: np.ndarray, share: float
) -> np.ndarray:
    """The noise-free link. A pattern is held until the next prefix begins."""
    sent, t = frame.waveform(), np.arange(frame.samples)
    y = np.zeros((frame.samples, M), complex)
    for k in range(K):
        sums = frame.patterns.T @ g[k].T  # sums[tap, block, antenna]
        arriving = np.zeros_like(y)
        for l in range(L):
            at_surface = t + round(share * l) - frame.guard
            block = np.clip(at_surface // frame.period, 0, frame.blocks - 1)
            arriving[l:] += (sent[k, :, None] * sums[l, block])[: len(t) - l]
        y += arriving * np.exp(2j * np.pi * cfo[k] * (t[:, None] - frame.lead) / N)
    return y.T


g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.5, 0.5, K)
ours = receive_switching(printed.frame(s), g, cfo, share=0)
book.check(
    "With no share, this link and ris_lib's",
    ours,
    ris.receive(printed.frame(s), g, cfo),
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
cases = {
    "Jeong et al.": ("printed", "own", 0),
    "Its frame, joint LS": ("printed", "whole", 0),
    "The same, with a guard": ("printed", "whole", L - 1),
    "OFDMA, no CFO stage, joint LS": ("ofdma_uncorrected", "whole", 0),
    "That with a guard": ("ofdma_uncorrected", "whole", L - 1),
}
shares, switched = (0, max(0.05, 1 / L), 1), np.zeros((p.trials, len(cases), 3))
for trial in range(p.trials):
    g, cfo = ris.draw_channel(s, rng), rng.uniform(-0.5, 0.5, K)
    for i, (name, receiver, guard) in enumerate(cases.values()):
        scheme, chosen = ris.get_scheme(name), s.replace(receiver=receiver, guard=guard)
        (sent,) = scheme.frames(chosen)
        noise = (
            rng.normal(size=(M, sent.samples, 2)) @ [1, 1j] * np.sqrt(s.noise_power / 2)
        )
        for j, share in enumerate(shares):
            y = (receive_switching(sent, g, cfo, share) + noise).astype(np.complex64)
            with warnings.catch_warnings(
                action="ignore"
            ):  # the library notices the misfit
                found = scheme.estimate(y, chosen)
            switched[trial, i, j] = np.sum(abs(found.g - g) ** 2) / np.sum(abs(g) ** 2)
switched = book.db(np.median(switched, axis=0))
book.table(
    ["Samples of delay before the surface", *(round(x * (L - 1)) for x in shares)],
    [(name, *row) for name, row in zip(cases, switched, strict=True)],
    f"Median channel NMSE in dB, from {p.trials} trials",
)

# %% [markdown]
# The loss is severe. With a delay of only two samples before the surface, joint LS is already worse on the paper's frame than the paper's own receiver.
# Its model is then wrong for the samples near each switch, and step 1 bends the CFOs to fit them.
#
# The remedy is a *guard interval*: $L-1$ silent samples after each block, through which the surface keeps its pattern. Every echo has then passed before it switches.
# That makes the frame 24% longer, which is still shorter than TDMA's.
#
# ## A frame with anchors
#
# The second gain of chapter 8 came from repeating a pattern. The scheme `anchored` is built on it, with a receiver as cheap as the paper's.
# It has a standard cyclic prefix, and solves each block from all its samples that hold no echo of the previous block. So it needs no guard interval. It has three parts:
#
# 1. **Bursts.** Each user sends one Zadoff-Chu period in its own slot, and is silent otherwise. Only the users'
#    echoes overlap, so the matrix of (15) amplifies far less noise than the staircase's. The slots move on from block
#    to block. The prefix copies the last slot, in which one user sends alone. So that user has a pair of samples for its CFO, $N$ samples apart.
# 2. **Anchors.** Block 0 is sent three more times: at once, a little later, and last. With block 0, these *anchors*
#    share one channel, so any rotation between them is CFO.
# 3. **LMMSE,** as in [chapter 4](04_proposed.ipynb#the-channel-by-least-squares), but with each tap's own
#    mean power.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
anchored = ris.get_scheme("anchored")
(frame,) = anchored.frames(s)
anchors = np.flatnonzero(frame.schedule == 0).tolist()
fig, (top, bottom) = book.figure(2, 1, 4, height_ratios=(3, 2))
book.drawings.timeline(top, frame, 0)
bottom.plot(frame.schedule, ".", color="#555555", ls="")
bottom.plot(
    anchors,
    [0] * 4,
    **book.style("anchored") | {"linestyle": "", "ms": 9, "label": "anchor"},
)
bottom.set(xlabel="Block b", ylabel="RIS pattern")
book.show(
    fig,
    "Plot 9.4. Top: block 0 of the anchored frame. Bottom: the pattern of each block. Pattern 0 comes four times.",
    "Three users send one short burst each. Below, the pattern number rises with the block, except at four anchors.",
    finding="That makes the frame 4.6% longer than the paper's.",
)

# %% [markdown]
# ## Lining up the anchors
#
# The pairs give a coarse estimate $\hat\epsilon_k$, by eq. (14). With the lag $N$, its range is $\pm0.5$. Build the matrix of eq. (15) from it, and
# solve each anchor for its channel. If the estimate is off by $\tilde\epsilon_k = \epsilon_k - \hat\epsilon_k$,
# the anchor at time $t_b$ comes out rotated:
#
# $$
# \hat{\bar{\boldsymbol g}}_{k,m,b} \approx e^{j2\pi\tilde\epsilon_k t_b/N}\,\hat{\bar{\boldsymbol g}}_{k,m,0} .
# $$
#
# This is a pair again, with the lag $t_b$, and with all $L$ taps in place of one sample. So multiply by the
# conjugate, add up, take the angle, and correct the estimate:
#
# $$
# \hat\epsilon_k \leftarrow \hat\epsilon_k + \frac{N}{2\pi t_b}\,\angle\sum_m \hat{\bar{\boldsymbol g}}_{k,m,0}^\mathsf{H}\,\hat{\bar{\boldsymbol g}}_{k,m,b} .
# $$
#
# A given error of the angle is a CFO error in proportion to $1/t_b$, so the farthest anchor is the most
# precise. But an angle is *ambiguous* by multiples of $2\pi$. The step works only if
# $\lvert\tilde\epsilon_k\rvert < N/(2t_b)$ beforehand. So we go from near to far, and each anchor makes the
# estimate good enough for the next. The middle anchor lies at the geometric mean of the other two's times, so that both steps are longer by about the same factor.
#
# Here it is for one user and one antenna. `matrix` gives that of eq. (15), timed from the block's start.

# %%
anchored = ris.get_scheme("anchored")
alone = ris.Scenario(users=1, antennas=1)
(bursts,) = anchored.frames(alone)
g, epsilon = ris.draw_channel(alone, rng), 0.2
received = ris.receive(bursts, g, [epsilon], alone.noise_power, rng)
blocks = received.reshape(bursts.blocks, bursts.period)
last_of_prefix, bodies = blocks[:, bursts.prefix - 1], blocks[:, bursts.prefix :]

total = np.sum(last_of_prefix.conj() * bodies[:, -1])  # the pairs, 32 samples apart
estimates = [np.angle(total) / (2 * np.pi)]
for b in (1, 8, 67):  # the later anchors
    X = bursts.matrix(0, [estimates[-1]], times=range(32))
    lever = 2 * np.pi * b * bursts.period / 32  # the rotation by a CFO of 1
    first = np.linalg.solve(X, bodies[0])
    later = np.linalg.solve(X, bodies[b]) * np.exp(-1j * lever * estimates[-1])
    angle = np.angle(np.sum(first.conj() * later))
    estimates.append(estimates[-1] + angle / lever)

library = anchored.estimate(received, alone).cfo
book.check("This estimate and ris_lib's", estimates[-1], library, within=5e-5)

# %% [markdown]
# One case remains. A CFO just below $+0.5$ can wrap in the coarse estimate, and come out near $-0.5$. The library then tries both values, and keeps the one under which the first two anchors agree.
# That fails only if the block period is a multiple of $N$, since both values then turn a block alike.
#
# ## How well the anchors do

# %% jupyter={"source_hidden": true} tags=["hide-input"]
run = book.results("anchored_snr", p)
fig, axes = book.figure(1, 2, 3.8)
for ax, metric in zip(axes, ("cir_nmse", "cfo_mse"), strict=True):
    book.curves(ax, run, metric, "snr_db")
    book.bound_lines(ax, run.data, metric, "snr_db", "mean", scheme=["anchored"])
book.show(
    fig,
    "Plot 9.5. Mean errors, and the anchored scheme's bounds.",
    "Anchored lies well below TDMA in channel error, and far below it in CFO error, except at the lowest SNR.",
    run,
    finding="From an SNR of −10 dB up, the anchored scheme's CFO error stays within 3 dB of its bound. At the lowest SNR, wrongly resolved ambiguities dominate the mean.",
)

# %% [markdown]
# From an SNR of 10 dB up, the channel error is within 0.5 dB of the bound for *known* CFOs. So the anchors have taken the CFO error away, and the bursts set what is left.
# At a low SNR the channel error even lies below that bound, which holds only for unbiased estimators. The ridge gives up being unbiased, for less noise.
#
# What a CFO estimate misses is the *residual CFO*. It keeps rotating the phase during the data, unless anchors have made it tiny, as the explorer shows.
# [Chapter 13](13_moving.ipynb#tracking-the-phase) takes it off by tracking.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("residual", p)

# %% [markdown]
# ## Where they fail
#
# Both gains have premises: enough signal, a known noise power, and a phase that rotates at a steady rate over the whole frame. Each row of the table breaks one.
# *Phase noise* adds a random walk to the phase. Its strength is the oscillator's *linewidth*, here a thousandth of a subcarrier spacing.
# *Drift* changes the CFO steadily, here by a ten-thousandth of a spacing every $N$ samples.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
failing = book.load("where_they_fail")
levels = book.db(failing["cir_nmse"].sel(stat="median")).reshape(-1, 4)
book.table(
    ["", "Jeong et al.", "with joint LS", "Anchored", "with joint LS"],
    [(case, *row) for case, row in zip(failing.case.values, levels, strict=True)],
    f"Median channel NMSE in dB, from {failing.trials} stored trials",
    is_stored=True,
)

# %% [markdown]
# - **A weak signal** shrinks both gains, whether it comes from a low SNR or from a small surface.
# - **A wrong noise level** makes the ridge too large, which shrinks the estimate towards zero.
# - **Unsteady oscillators** take away the whole gain of joint LS, whose model has one fixed CFO for each user. They cost the anchored scheme over 13 dB, though it stays ahead of the paper's method.
#
# ## What we learned
#
# - With joint LS the paper's method passes the paper's TDMA, and plain OFDMA pilots are better still. Both need a guard interval.
# - Three extra blocks make the CFO error irrelevant, as long as the oscillators are steady over the frame.
#
# In the library, this is [`schemes/whole.py`](../ris_lib/schemes/whole.py) and
# [`schemes/anchored.py`](../ris_lib/schemes/anchored.py).
#
# ## Exercises
#
# **1. Homework: are three repeats needed?** Suppose that the coarse estimate has a Gaussian error with the
# standard deviation $\sigma_\epsilon$, and that we go straight to the last anchor, at time $t_b$.
#
# 1. Show that the ambiguity is resolved wrongly with the probability
#    $\operatorname{erfc}\big(N/(2\sqrt2\,t_b\,\sigma_\epsilon)\big)$.
# 2. Take $\sigma_\epsilon$ from `ris.predict` for [the rotated frame](appendix.ipynb#three-other-forms-of-the-method), whose pairs are the same. Up to which SNR
#    would more than one estimate in a hundred go wrong?
# 3. How many trials go wrong with all three repeats, at those SNRs?
#
# <details><summary>Solution</summary>
#
# The angle at the last anchor is $2\pi\tilde\epsilon\,t_b/N$. It is read wrongly if it lies beyond $\pm\pi$,
# which means $\lvert\tilde\epsilon\rvert > N/(2t_b)$. The chance of that, for a Gaussian, is the formula.
#
# With the last repeat alone, one estimate in a hundred goes wrong near an SNR of −3 dB, and many more below that.
# With all three, no trial goes wrong there. So the two near repeats buy range in SNR. At the paper's SNR, one would do.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    levels_db, rows = [-10, -5, -3, 0], []
    default = ris.Scenario()
    last_time = anchored.frames(default)[0].starts[-1]
    run_of_three = ris.simulate(
        default, "anchored", {"snr_db": levels_db}, 20, p.seed, progress=False
    )
    for level_db in levels_db:
        deviation = np.sqrt(
            ris.predict(default.replace(snr_db=level_db), "rotated")["cfo_mse"]
        )
        chance = math.erfc(96 / (2 * np.sqrt(2) * last_time * deviation))
        wrong = run_of_three["cfo_mse_trials"].sel(snr_db=level_db) > 1e-5
        rows.append((level_db, 100 * chance, wrong.sum().item()))
    book.table(
        ["SNR (dB)", "one repeat: wrong (%)", "three: wrong trials of 20"],
        rows,
        "At the paper's sizes",
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
if not run.fresh:

    def mean_db(metric: str) -> np.ndarray:
        return book.db(run.data[metric].sel(scheme="anchored", stat="mean"))

    no_stage = both.data["cfo_mse_trials"].sel(
        scheme="ofdma_uncorrected", receiver="whole"
    )
    assert no_stage.max() < 1e-6 and switched[1, 1] > switched[0, 1]
    gains = levels[:, :1] - levels  # over the paper's method
    assert (gains[1:3, 1:] < gains[0, 1:]).all() and (gains[:, 2] > 0).all()
    assert (gains[4:, 1] < 1).all()
    book.quoted(
        {
            "gains 13 dB": own[0] - whole[0],
            "from −11 to −24 dB": [own[0], whole[0]],
            "is 5 dB ahead": whole[0] - whole[1],
            "is −33 dB": whole[3],
            "within 1 dB of their": abs(book.db(limits["cfo_mse"] / limits["cfo_crb"])),
            "reaches −34 dB": book.db(limits["cir_nmse"][0, -1]),
            "24% longer": 100 * (L - 1) / printed.frame(s).period,
            "4.6% longer": 100 * (frame.samples / printed.samples(s) - 1),
            "within 3 dB": (mean_db("cfo_mse") - mean_db("cfo_crb"))[2:],
            "within 0.5 dB": (mean_db("cir_nmse") - mean_db("cir_crb"))[4:],
            "over 13 dB": levels[4:, 2] - levels[0, 2],
        }
    )
