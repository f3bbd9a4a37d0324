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
# # 9. A better estimator
#
# **Can a frame as short as the paper's be as accurate as if the CFOs were known?**
#
# [Chapter 8](08_bounds.ipynb#the-frame-is-the-limit) showed where the loss lies. Here we build the
# scheme `anchored`, find out what each of its parts gives, and look for where it breaks. It is not
# in the paper. Its parts are standard ones, repeated training as in Moose's estimator and
# regularized least squares, and we claim no novelty for it.

# %% tags=["hide-input"]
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
trials = 10  # of the live runs
seed = 1

# %%
p = book.read_parameters(
    globals(), "users antennas elements taps snr_db kappa_db trials seed"
)
s, rng = p.scenario, np.random.default_rng(p.seed)
N = s.subcarriers

# %% [markdown]
# ## Three changes
#
# 1. **Bursts.** Each user sends one Zadoff-Chu period in its own slot, behind a standard prefix.
#    Only the echoes overlap, so the matrix is far better conditioned than the staircase's. The
#    slots rotate, and the last slot's user gives a clean pair as in `rotated`.
# 2. **Repeats.** Block 0 is sent three more times: at once, a little later, and last. These
#    *anchors* share one channel, so any turn between them is CFO.
# 3. **Regularization.** The solve uses every clean sample, and adds noise power over tap power to
#    the diagonal of $\boldsymbol{\mathcal X}^\mathsf{H}\boldsymbol{\mathcal X}$. The estimator is
#    told both powers. This tames the rare bad matrix.

# %% tags=["hide-input"]
anchored = ris.get_scheme("anchored")
(frame,) = anchored.frames(s)
anchors = np.flatnonzero((frame.patterns == 1).all(axis=0))
fig, (top, bottom) = book.figure(2, 1, 4, height_ratios=(3, 2))
book.diagrams.timeline(top, frame, 0)
bottom.plot(frame.schedule, ".", color="#555555", ls="")
bottom.plot(
    anchors,
    0 * anchors,
    **book.style("anchored") | {"linestyle": "", "ms": 9, "label": "anchor"},
)
bottom.set(xlabel="Block b", ylabel="RIS pattern")
book.show(
    fig,
    "Top: block 0 of the anchored frame. Bottom: the pattern of each block. Pattern 0 comes four times.",
    "Three users send one short burst each. Below, the pattern number rises with the block, except at four anchors.",
)
extra = frame.samples / ris.get_scheme("proposed").samples(s) - 1
print(
    f"anchors at blocks {anchors}; {frame.samples} samples, {extra:.1%} more than proposed"
)
print(f"peak amplitude {abs(anchored.waveform(s)).max():.0f}, as for every scheme")

# %% [markdown]
# ## Lining up the anchors
#
# The pairs give a coarse CFO. With it we solve each anchor for its channel, and read the remaining
# error off the angle between them. The far anchor is the most precise, but its angle is ambiguous
# by whole turns. So we go from near to far, and each step settles the next one's ambiguity.

# %%
g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.45, 0.45, s.users)
received = ris.receive(frame, g, cfo, s.noise_power, rng)
y = received.T.reshape(frame.blocks, frame.period, -1)[:, frame.clean + frame.prefix]

user, block = frame.pairs[:, :2].T
products = (y[block, frame.rows(-1)].conj() * y[block, -1]).sum(axis=1)
estimate = np.array(
    [np.angle(products[user == k].sum()) / (2 * np.pi) for k in range(s.users)]
)
print(f"coarse: error {book.db(np.mean((estimate - cfo) ** 2)):.0f} dB")

for b in anchors[1:]:
    first, later = (np.linalg.pinv(frame.matrix(0, estimate)) @ y[[0, b]]).reshape(
        2, s.users, -1
    )
    lever = 2 * np.pi * frame.starts[b] / N
    estimate += (
        np.angle(np.vecdot(first, later) * np.exp(-1j * lever * estimate)) / lever
    )
    print(f"with block {b}: error {book.db(np.mean((estimate - cfo) ** 2)):.0f} dB")

book.check(
    "This estimate and ris_lib's",
    1 + estimate,
    1 + anchored.estimate(received, s).cfo,
    within=1e-3,
)

# %% [markdown]
# The library also averages the earlier anchors, and handles one more case. Near $\pm0.5$ the
# coarse estimate may have wrapped. It then tries both signs, and keeps the one under which the
# first two anchors agree. They can tell the two apart unless the block period is a multiple of
# $N$.

# %%
edge = s.replace(cfo=np.resize([0.4999, -0.4999], s.users))
wrapped = (
    ris.simulate(
        edge, ["rotated", "anchored"], trials=3 * p.trials, seed=p.seed, progress=False
    )["cfo_mse_trials"]
    > 0.01
)
for name in ("rotated", "anchored"):
    print(
        f"{name}: {wrapped.sel(scheme=name).sum().item()} of {3 * p.trials} trials wrap at CFOs of ±0.4999"
    )

# %% [markdown]
# ## How well it does

# %% tags=["hide-input"]
run, known, bounds = (
    book.results("anchored", p, live=True),
    book.results("anchored_known", p),
    book.results("anchored_bounds", p),
)
fig, axes = book.figure(1, 2, 3.8)
for ax, metric in zip(axes, ("cir_nmse", "cfo_mse"), strict=True):
    book.curves(ax, run, metric, "snr_db")
    book.bound_lines(ax, bounds.data, metric, "snr_db", "mean")
book.show(
    fig,
    "Means; the thin lines are the bounds for anchored. From −20 dB up, the CFO error of anchored follows its bound. Regularization takes its channel error below the bound for unbiased estimators at low SNR. At −30 dB its CFO estimate breaks down.",
    "Anchored lies about 10 dB below TDMA in channel error and about 60 dB below in CFO error, except at the lowest SNR.",
    run,
)
snrs = known.data.snr_db.values
mean = run.data["cir_nmse"].sel(stat="mean", snr_db=snrs)
ideal = known.data["cir_nmse"].sel(stat="mean", scheme="anchored")
book.table(
    ["SNR", "tdma", "anchored", "anchored, CFO known"],
    zip(
        snrs,
        book.db(mean.sel(scheme="tdma")),
        book.db(mean.sel(scheme="anchored")),
        book.db(ideal),
        strict=True,
    ),
    "Mean channel NMSE in dB",
)

# %% [markdown]
# ## What each part gives
#
# To be fair to the baselines, we add the parts one at a time, and give the same repeats to the
# staircase and to TDMA. `anchored` is bursts, repeats and regularization together.

# %% tags=["hide-input"]
parts = book.results("ingredients", p)
order = [
    "rotated",
    "staircase+repeats",
    "bursts",
    "bursts+regularized",
    "bursts+repeats",
    "anchored",
    "tdma",
    "tdma+repeats",
]
fig, axes = book.figure(1, 2, sharey=True)
for ax, stat in zip(axes, ("mean", "median"), strict=True):
    book.dots(ax, parts.data.sel(scheme=order), "cir_nmse", stat)
    ax.set_title(stat)
book.show(
    fig,
    "Bursts and repeats each give about 6 dB in the median, but the repeats only pay once the matrix is well conditioned. Regularization helps a little, in the mean. TDMA with repeats is the most accurate of all.",
    "A dot plot of eight schemes, from about −15 dB for rotated to about −28 dB for TDMA with repeats.",
    parts,
)
nmse = parts.data["cir_nmse"]
book.table(
    ["", "mean", "median", "samples on air"],
    [
        (
            name,
            *book.db(nmse.sel(scheme=name, stat=["mean", "median"])),
            parts.data["samples"].sel(scheme=name).item(),
        )
        for name in ["proposed", *order]
    ],
    "Channel NMSE in dB",
)

# %% tags=["hide-input"]
fig, ax = book.figure(height=4)
for name in [*parts.data.scheme.values[:7], "tdma+repeats"]:
    ax.plot(
        parts.data["samples"].sel(scheme=name),
        book.db(nmse.sel(scheme=name, stat="median")),
        **book.style(name) | {"linestyle": "", "ms": 9, "label": name},
    )
ax.set(xlabel="Samples on air", ylabel="Median channel NMSE (dB)")
book.show(
    fig,
    "Accuracy against airtime; lower left is better. TDMA with repeats buys about 1 dB over anchored, for half as many samples again.",
    "A scatter plot in which anchored sits alone in the lower left corner.",
    parts,
)

# %% [markdown]
# ## Through to the data
#
# With no CFO in the data blocks, a good channel estimate hardly shows in the BER
# ([Fig. 11](07_results.ipynb#bit-errors)). With the residual CFO left in, it is the difference
# between a working link and none. A practical receiver would also track the phase during the data,
# which would help the other schemes; we do not model that.

# %% tags=["hide-input"]
ber = book.results("ber", p)
fig, ax = book.figure(height=4)
book.curves(ax, ber, "ber", "ebn0_db", residual_cfo=True)
ideal = {
    "label": "true channel, no CFO",
    "color": "black",
    "marker": "",
    "linestyle": "-",
    "lw": 0.8,
}
book.curves(
    ax, ber, "ber_perfect", "ebn0_db", look=ideal, residual_cfo=True, scheme="tdma"
)
book.show(
    fig,
    "16-PSK with the residual CFO left in the data blocks. Only anchored follows the ideal curve.",
    "Five schemes stay flat above a BER of 0.1, while anchored falls along the ideal waterfall.",
    ber,
)
point = ber.data.sel(stat="mean", residual_cfo=True, ebn0_db=-32)
book.table(
    ["", "BER at −32 dB", "rate, eq. (23)", "combining rate"],
    [
        (
            x.scheme.item(),
            f"{x.ber.item():.1e}",
            f"{x.rate.item():.2f}",
            f"{x.combining_rate.item():.3f}",
        )
        for x in (point.sel(scheme=name) for name in point.scheme.values)
    ],
    "Means. The rates, in bit/s/Hz, depend on the channel estimate only.",
)

# %% tags=["hide-input"]
book.explore("residual")

# %% [markdown]
# ## Where it breaks
#
# We now push on each assumption. *Phase noise* makes each oscillator's phase a random walk, whose
# strength is its linewidth, in subcarrier spacings. *Drift* changes the CFO steadily, by so many
# spacings every $N$ samples. Both bend the straight phase ramp that the anchors assume.

# %% tags=["hide-input"]
sweeps = {
    "few_antennas": "antennas", "few_elements": "elements", "mismatch": "noise_mismatch_db",
    "phase_noise": "linewidth", "drift": "cfo_drift", "users": "users",
}  # fmt: skip
fig, axes = book.figure(2, 3, 5.2, sharey=True)
rows = []
for ax, (study, axis) in zip(axes.flat, sweeps.items(), strict=True):
    run = book.results(study, p)
    lengths = [{"taps": x} for x in run.data.taps.values] if study == "users" else [{}]
    for where, look in zip(
        lengths, ({}, {"marker": "", "lw": 0.8, "label": None}), strict=False
    ):
        book.curves(ax, run, "cir_nmse", axis, look=look, **where)
        mean = run.data["cir_nmse"].sel(stat="mean", **where)
        leads = book.db(mean.sel(scheme="tdma") / mean.sel(scheme="anchored"))
        label = axis + "".join(f", L = {x}" for x in where.values())
        rows.append(
            (
                label,
                ";  ".join(
                    f"{x:g}: {lead:.1f}"
                    for x, lead in zip(mean[axis].values, leads, strict=True)
                ),
            )
        )
    ax.set_ylabel("Mean channel NMSE (dB)" if ax in axes[:, 0] else "")
book.show(
    fig,
    "Mean NMSE under stress. In the last panel the marked lines have L = 15 and the thin ones L = 16. Anchored suffers from a small surface, from far too much assumed noise, and from unsteady oscillators.",
    "Six panels comparing anchored with TDMA. Anchored is lower everywhere, except when the assumed noise is 20 dB too high.",
    run,
)
book.table(["Setting", "value: lead of anchored over tdma in dB"], rows)

# %% [markdown]
# - **Low SNR.** The first figure showed the threshold, between −20 and −30 dB. Below it the
#   anchors pick the wrong turn.
# - **Few antennas** do no harm at 10 dB, but they raise that threshold (exercise 1).
# - **A small surface** averages less noise, and three extra blocks are then a large overhead.
# - **A wrong noise level** matters only when it is much too high, which shrinks the estimate
#   towards zero.
# - **Phase noise and drift** remove the known-CFO accuracy. From a linewidth of $10^{-4}$ or a
#   drift of $10^{-5}$, the error is no longer set by the noise. TDMA suffers too, since it extends
#   a short measurement over a longer frame.
#
# ## What we learned
#
# - Three extra blocks make the CFO error irrelevant, as long as the oscillators are steady over
#   the frame.
# - Bursts and repeats matter about equally. Regularization gains little with three users, but with
#   two it guards against a nearly singular matrix (exercise 3).
# - The repeats are not tied to our frame: they lift TDMA to its own known-CFO error as well.
#
# ## Exercises
#
# **1.** Find the threshold with one antenna and no line of sight.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide solution", "code_prompt_show": "Show solution"} tags=["hide-cell"]
hard = ris.Scenario(antennas=1, kappa_db=-np.inf)
errors = ris.simulate(
    hard, "anchored", {"snr_db": [-20, -10, 0]}, 20, p.seed, progress=False
)["cfo_mse_trials"]
for snr, failed in zip(
    errors.snr_db.values, (errors[0] > 1e-5).sum("trial").values, strict=True
):
    print(f"{snr:g} dB: {failed} of 20 trials lock on to a wrong turn")

# %% [markdown]
# **2.** How steady must an oscillator be? Convert a linewidth of $10^{-4}$ and a drift of
# $10^{-5}$ to hertz, for 96 subcarriers in 10 MHz.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide solution", "code_prompt_show": "Show solution"} tags=["hide-cell"]
spacing = 10e6 / 96
print(
    f"a linewidth of {1e-4 * spacing:.0f} Hz, and a drift of {1e-5 * spacing**2 / 1e3:.0f} kHz a second"
)

# %% [markdown]
# **3.** With two users, the burst matrix is ill-conditioned at some CFOs. Scan their difference,
# with and without regularization.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide solution", "code_prompt_show": "Show solution"} tags=["hide-cell"]
plain = ris.Scheme("not regularized", anchored.frame, anchored.estimate_cfo)
scan = {"cfo": [[d / 2, -d / 2] for d in (0.001, 0.01, 0.1, 0.5, 0.9, 0.99)]}
two = ris.simulate(
    ris.Scenario(users=2, antennas=4),
    [plain, anchored],
    scan,
    3,
    p.seed,
    progress=False,
)
book.table(
    ["CFOs", "not regularized", "anchored"],
    zip(two.cfo.values, *book.db(two["cir_nmse"].sel(stat="mean")), strict=True),
    "Mean channel NMSE in dB",
)
