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
# # 14. A realistic system
#
# **Does the paper's method survive a phone's power, walking users and real hardware?**
#
# As a way to set the surface, it survives all of them but one: training with the usual patterns of ±1, as a one-bit surface would. The cause is its CFO error, and three more blocks mend most of that.
# Its estimate is too coarse to give the decoder its gains as well. That takes short frames, pilots among the data, or a better estimator. This chapter measures all that, and says which of our choices it rests on.
#
# **This chapter assumes** the [spectral efficiency](13_moving.ipynb#spectral-efficiency), the [two timescales](13_moving.ipynb#two-timescales) and the [travelling pilot](13_moving.ipynb#a-travelling-pilot) of chapter 13, and the
# [link budget](11_realistic.ipynb#a-link-budget) of chapter 11. Everything is simulated, at one site.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
antennas = 16
elements = 256
taps = 16
transmit_dbm = 23
user_x_m = [30, 30, 30]
direct_db = -20
trials = 3
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np
import xarray as xr

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

from ris_book.batches.design_rows import with_interval
from ris_book.studies import realities, system
from ris_book.studies.stored import load

site = realities.up_to("data_bit")
names = "antennas elements taps transmit_dbm user_x_m direct_db trials seed"
p = book.read_parameters(
    globals(), names, defaults=site | {"trials": 3}, also={"tracking": True}
)


def stored(
    study: str, scheme: str, metric: str = "usable_rate", **where: object
) -> xr.DataArray:
    """The trials of one scheme in one of this chapter's studies."""
    return load(f"reality_{study}")[f"{metric}_trials"].sel(scheme=scheme, **where)


def perfect(study: str) -> float:
    return float(stored(study, "printed", "combining_rate_perfect").mean())


def show_rates(header: list[str], rows: list, title: str) -> None:
    """Display a table, in which an array of trials becomes its mean and its interval."""
    cells = [[with_interval(x) if np.ndim(x) else x for x in row] for row in rows]
    title = f"{title}. Stored means of 100 trials, with 95% intervals"
    book.table(header, cells, title, is_stored=True)


# %% [markdown]
# ## The site
#
# Three users stand 30 m from a surface of 256 elements, each of which loses 3 dB. The base station has 16 antennas, and the band is 10 MHz wide at 2 GHz. Each hop is a line of sight and two scattered plane waves,
# on 16 taps. The users stand away from the [mirror direction](01_system_model.ipynb#geometry-and-channel), so the surface must steer. A wall is in the way of the direct path, which loses 20 dB more than in [chapter 11](11_realistic.ipynb#a-link-budget).
#
# The paper's frame is sent every 0.1 s, and sets the phases. We try it in three roles:
#
# - **With short frames,** as in chapter 13. Before every 750 data blocks, three more blocks measure the effective channel under those phases. They keep the long frame's CFOs, and correct them only if the error stands out from the noise.
# - **Alone,** as in the paper. Its own estimate also combines the antennas and gives the decoder its gains, for all the data up to the next frame.
# - **Alone, with a travelling pilot.** The estimate still combines the antennas, but the decoder learns its gains. The noise is strong here, so it takes the mean of the last ten rounds.
#
# TDMA and OFDMA get the same roles. The yardstick is the rate with perfect CSI and no training. The other end of the scale is *random phases*, with short frames. They need no channel estimate to set the surface,
# and get their CFOs from a frame of a few dozen blocks.
#
# ## One reality at a time
#
# We start from the paper's assumptions, and add five realities. Each step keeps those before it.
#
# | Step | The paper assumes | We change it to |
# |---|---|---|
# | Power | A high SNR on every path; here 53 dBm | A phone's 23 dBm |
# | Walking | Users at rest | 1.5 m/s, along the surface |
# | Crystal | Exact sample clocks | [One crystal](11_realistic.ipynb#sampling-frequency-offset) for each user's carrier and samples. A CFO of 0.5 is then an error of 52 ppm |
# | One-bit data | Any phase during the data | Phases of 0° or 180° |
# | One-bit training | DFT patterns, which need $R+1$ different phases | Patterns of ±1, the rows of a Hadamard matrix |
#
# A surface with one-bit elements takes both of the last two steps. We keep them apart to see which one does the harm.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
labels = ["Ideal", "Power", "Walking", "Crystal", "One-bit data", "One-bit training"]
steps = dict(zip(labels, realities.REALITIES, strict=True))
three = ("printed", "tdma", "ofdma")

roles = {
    "With short frames": ("", "usable_rate"),
    "Alone": ("_alone", "usable_rate"),
    "With a travelling pilot": ("_alone", "travelling_rate"),
}

fig, axes = book.figure(1, 3, 3.8, sharey=True)
for ax, title in zip(axes, roles, strict=True):
    for name in (*three, "random phases"):
        end, metric = roles[title if name in three else "With short frames"]
        shares = [
            100 * stored(x + end, name, metric).mean() / perfect(x)
            for x in steps.values()
        ]
        ax.plot(labels, shares, label=book.words(name), **book.style(name))
    ax.set(title=title, ylim=(0, 100), ylabel="Share of the rate with perfect CSI (%)")
    ax.set_xticks(range(len(labels)), labels, rotation=50, ha="right")
    ax.label_outer()
book.show(
    fig,
    "Plot 14.1. The mean spectral efficiency as the realities are added, over the rate with perfect CSI at the same step. Random phases have short frames in all panels.",
    "In the first and the last panel, three curves stay high and then drop to that of random phases at the last step. In the middle one, they lie far lower.",
    book.Run(load("reality_ideal")),
)
show_rates(
    [
        "",
        "perfect CSI",
        "random phases",
        *map(book.words, three),
        "Jeong et al., alone",
        "the same, travelling pilot",
    ],
    [
        [
            label,
            f"{perfect(x):.2f}",
            *(stored(x, name) for name in ("random phases", *three)),
            stored(f"{x}_alone", "printed"),
            stored(f"{x}_alone", "printed", "travelling_rate"),
        ]
        for label, x in steps.items()
    ],
    "In bit/s/Hz, with short frames except in the last two columns",
)

# %% [markdown]
# **With short frames, the method survives four of the five steps.** After those it gives 4.5 bit/s/Hz, where perfect CSI gives 5.7 and random phases 2.1. Its two baselines do no better.
# The last step takes it down to 2.5 bit/s/Hz, and them too.
#
# **Alone, it is the decoder that decides.** With gains from the channel estimate, the method loses about half the rate already under the paper's assumptions, and more after the later steps. With the travelling pilot, it
# follows the short frames closely, and gives 4.4 bit/s/Hz after four steps. So the estimate is good enough to combine the antennas, but not to tell the decoder its gains.
#
# TDMA's estimate serves the decoder far better, until the crystal. The sample clocks then slip during the frame, which none of the three receivers undoes. A higher carrier or a narrower band would slip less, for the same CFO in spacings.
# Two changes test this, after the first four steps and without the travelling pilot. Crystals that are off by only 1 ppm save TDMA, but not the paper's method. [Joint least squares](09_anchored.ipynb#joint-least-squares), with its guard interval, undoes the slip and
# has far less error, and saves both.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
changes = {
    "As above": "data_bit_alone",
    "Crystals of 1 ppm": "alone_fine_crystal",
    "Joint LS": "alone_joint",
}
show_rates(
    ["", "Jeong et al., alone", "TDMA, alone"],
    [[label, stored(x, "printed"), stored(x, "tdma")] for label, x in changes.items()],
    "In bit/s/Hz",
)

# %% [markdown]
# So the method needs one thing that the paper does not have: short frames, a travelling pilot, or a better estimator. The travelling pilot never renews the combining weights, so it needs a signal that keeps its direction. Without our wall, the direct path brings more scattering, and the travelling pilot falls somewhat behind the short frames.
# We keep the short frames from here on.
#
# ## Why patterns of ±1 break it
#
# The noise and the slipping clocks leave a CFO error of nearly two hundredths of a spacing, under either kind of pattern; see the table below. An error of 1 turns the phase by a cycle in $N = 48$ samples, and the frame has up to 264 blocks of 66 samples.
# So this error turns it through several whole cycles between the first block and the last.
# The puzzle is why this does so little harm under DFT patterns.
#
# **A DFT pattern is a beam.** Its phase grows by a fixed step from each element to the next, and so does that of a plane wave. The wave adds up only under the one or two patterns whose step cancels its own.
# So nearly all that the receiver learns of the wave comes from one or two neighbouring blocks, or from a few if the surface has several rows. The CFO error turns those by about the same angle, and one common angle does not change where the surface points.
# This is [chapter 2's shift of the element index](02_cfo_impact.ipynb#a-cfo-moves-the-channel-to-another-element): a shifted plane wave is the same wave, times a constant.
#
# **Our patterns of ±1 are no beams.** Very many blocks each hear a little of the wave. Undoing the patterns must add up all the blocks in phase, and the CFO error has turned them against each other.
#
# If that is the cause, it is not the two phases that matter. Deal the rows of the DFT matrix to the elements in a random order: the patterns stay orthogonal and keep all their phases, but are no beams. They should then fail too.
# And patterns of ±1 that are beams should work. Here is the first test, for one plane wave on a row of elements, without any noise.

# %%
R = 256
wave = np.r_[0, np.exp(2j * np.pi * 0.3 * np.arange(R))]  # with no direct path
order = np.r_[0, 1 + np.random.default_rng(0).permutation(R)]
patterns = {
    "DFT": ris.dft_patterns(R + 1),
    "DFT, shuffled": ris.dft_patterns(R + 1)[order],
    "±1": ris.hadamard_patterns(R + 1),
}


def kept_power(Phi: np.ndarray, cycles: float) -> float:
    """The share of the beam's power that is left, if the error turns the frame by `cycles`."""
    blocks = Phi.shape[1]
    ramp = np.exp(2j * np.pi * cycles * np.arange(blocks) / blocks)
    heard = (wave @ Phi) * ramp  # each block's effective channel
    estimate = heard @ Phi.conj().T / blocks  # eq. (19)
    phases = np.exp(-1j * np.angle(estimate))
    return abs(np.sum(wave * phases)) ** 2 / R**2


cycles = np.linspace(0, 8, 81)
kept = {name: [kept_power(Phi, x) for x in cycles] for name, Phi in patterns.items()}
book.check(
    "Without an error, all keep the whole beam", [x[0] for x in kept.values()], 1
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, (left, right) = book.figure(1, 2, 3.1)
for i, (name, Phi) in enumerate(patterns.items()):
    heard = abs(wave @ Phi) ** 2
    left.plot(np.cumsum(heard) / heard.sum(), color=f"C{i}", label=name)
    right.plot(cycles, kept[name], color=f"C{i}", label=name)
left.set(xlabel="Block b", ylabel="Share of the power heard so far")
right.set(
    xlabel="Phase error over the frame (cycles)", ylabel="Share of the beam's power"
)
book.show(
    fig,
    "Plot 14.2. One plane wave on 256 elements, under three sets of patterns. Left: when its power arrives. Right: what the phases from the estimate achieve.",
    "On the left, one curve jumps from zero to one, and two rise over the whole frame. On the right, the first stays near one, and the other two fall to zero.",
    finding="Under DFT patterns, the power arrives all at once, and the beam survives the error.",
)

# %% [markdown]
# The whole system bears this out. The table has the same three sets of patterns, after the first four steps. Its last column gives the receiver the true CFOs.
# Its last row is the second test: the signs of the DFT patterns. These square waves are ±1, and still beams. Each has a lobe on both sides, so we send the two patterns with the same lobes one after the other.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
cases = {
    "DFT": ("printed", "dft"),
    "DFT, shuffled": ("printed, shuffled", "dft"),
    "±1": ("printed", "hadamard"),
}


def cfo_error(name: str, kind: str) -> float:
    return float(
        np.sqrt(stored("cause_alone", name, "cfo_mse", patterns=kind).median())
    )


show_rates(
    ["Patterns", "CFO error (spacings)", "as estimated", "CFOs known"],
    [
        *(
            [
                label,
                f"{cfo_error(name, kind):.3f}",
                stored("cause", name, patterns=kind),
                stored("cause_known_cfo", name, patterns=kind),
            ]
            for label, (name, kind) in cases.items()
        ),
        ["Beams of ±1", "", stored("square_waves", "printed, beams"), ""],
    ],
    "The paper's method: the root of its median CFO MSE, and bit/s/Hz",
)

# %% [markdown]
# The CFO errors are alike. Shuffled DFT patterns fail just as ±1 does, and with known CFOs none of the three fails. Beams of ±1 keep most of the rate. So it takes both: a CFO error, and patterns that spread the channel over the frame.
# Other Hadamard matrices than ours can be more like beams for some directions, and then lose less.
#
# ## The least repair
#
# [Chapter 9](09_anchored.ipynb#a-frame-with-anchors) made the CFO error small by sending block 0 three more times. That works on the paper's own frame, with its own channel estimator.
# TDMA gets the same repeats. Beside them stand two designs that change more: [angular-domain estimation](12_less_training.ipynb#angular-domain-estimation), which always has repeats and random patterns of ±1, and OFDMA's pilots with
# [joint least squares](09_anchored.ipynb#joint-least-squares).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
repairs = {
    "Jeong et al.": ("cause", "printed"),
    "Jeong et al., with repeats": ("repairs", "printed, repeats"),
    "TDMA, with repeats": ("repairs", "tdma, repeats"),
    "OFDMA, joint LS": ("repairs_ofdma", "guarded ofdma"),
}
rows = [
    [label, *(stored(*run, patterns=kind) for kind in ("dft", "hadamard"))]
    for label, run in repairs.items()
]
rows.append(["Angular-domain", "", stored("repairs", "angular", patterns="hadamard")])
show_rates(["", "DFT patterns", "patterns of ±1"], rows, "In bit/s/Hz")

# %% [markdown]
# Three blocks bring the paper's method from 2.5 back to 4.9 bit/s/Hz. The angular-domain design gives 5.2 bit/s/Hz. It differs in three more ways: it sends chapter 9's bursts, its frame is shorter, and it assumes a few plane waves.
# OFDMA with joint least squares has no repeats. Its CFO error is smaller than the paper's, but still costs it a little under ±1.
#
# The same comparison runs live for your parameters, on a few trials:

# %%
s = ris.Scenario(**site | p.fields)
printed = system.held_after("printed")  # as the long frame of two timescales
repeats = system.held_after(realities.repeated("printed"))
live = ris.simulate(
    s,
    [system.RANDOM, printed, repeats],
    {"patterns": ["dft", "hadamard"]},
    p.trials,
    p.seed,
    metrics="usable_rate",
    surface=system.lossy,
    progress=False,
)["usable_rate"].sel(stat="mean")
shown = ["Random phases", "Jeong et al.", "With repeats"]
rows = [(label, *rates) for label, rates in zip(shown, live.values, strict=True)]
title = f"In bit/s/Hz, from {p.trials} trials"
book.table(["", "DFT patterns", "patterns of ±1"], rows, title, within=0.3)

# %% [markdown]
# ## What everyone is given
#
# Three things hold for every scheme above, and no real system has them for free.
#
# **The users retune before the data.** The base station sends each user its CFO estimate, without error or airtime, and the user corrects its crystal. The paper's system has no such feedback. Without it, the whole CFOs stay in the data,
# and the users' subcarriers leak into each other. To measure that, we send QPSK through [`one.send`](own_scheme.ipynb#a-front-end-and-a-detector-of-your-own), with and without retuning.
#
# A block's samples at all antennas are $\boldsymbol y = \boldsymbol A\boldsymbol s + \boldsymbol v$. Column $n$ of $\boldsymbol A$ is subcarrier $n$, shifted by its user's CFO and weighted by its channel, and the receiver builds it from its estimates. We try two receivers:
#
# $$
# \begin{aligned}
# \text{matched filter: } \hat{\boldsymbol s} &= \boldsymbol A^\mathsf{H}\boldsymbol y , \\
# \text{LMMSE: } \hat{\boldsymbol s} &= (\boldsymbol A^\mathsf{H}\boldsymbol A + \sigma^2\boldsymbol I)^{-1}\boldsymbol A^\mathsf{H}\boldsymbol y .
# \end{aligned}
# $$
#
# The first undoes each user's own CFO, and combines the antennas. The second also takes off the leakage. Both are told each block's common phase and each subcarrier's mean gain, so the result is a
# [net rate](13_moving.ipynb#the-books-four-rates), which is higher than the spectral efficiency. As a check, the table's first row is the library's net rate, which is computed without sending any samples, and lies close to the second.
#
# **The data are weaker than the pilots.** A user's data fill a third of the subcarriers, each with the power that it has in the pilots. So they go at 18.2 dBm. The last row gives them the phone's full power.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
sent = {
    "Retuned, the library's": "net_rate",
    "Retuned, through send": "retuned_rate",
    "Not retuned, matched filter": "matched_rate",
    "Not retuned, LMMSE": "lmmse_rate",
    "Retuned, data at 23 dBm": "full_power_rate",
}
columns = [("printed, repeats", "shared"), ("angular", "shared"), ("angular", "ideal")]
show_rates(
    [
        "",
        "Jeong et al., with repeats",
        "Angular-domain",
        "the same, exact sample clocks",
    ],
    [
        [label, *(stored("retuning", name, metric, clock=x) for name, x in columns)]
        for label, metric in sent.items()
    ],
    "The net rate in bit/s/Hz, after all five steps",
)

# %% [markdown]
# Without retuning, the repaired method falls from 5.4 to 1.8 bit/s/Hz, and the equalizer brings it back to 4.3. A part of what is still missing comes from the sample clocks, which nobody has corrected either: with exact ones, the angular-domain design rises from 4.5 to 5.1 bit/s/Hz.
#
# **The direct path has a line of sight.** It has the loss of a path without one, but the paper's Rician factor, which puts most of its power into one fixed tap. That is kind to the direct path, and so unkind to the surface.
# Behind our wall it hardly matters: the next table has a row without any direct path.
#
# ## Our other choices
#
# Each row changes one choice of ours, after the first four steps.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
choices = {
    "13 dBm": "weaker",
    "33 dBm": "stronger",
    "64 elements": "small",
    "1024 elements": "large",
    "15 m/s": "fast",
    "Long frame every 0.5 s": "seldom",
    "Phase noise": "phase_noise",
    "Crystals of 1 ppm": "fine_crystal",
    "No direct path": "no_direct",
    "One user at the mirror angle": "one_in_mirror",
    "All at the mirror angle": "all_in_mirror",
    "No wall": "open",
    "Rich scattering": "scattered",
}


def four_rates(study: str) -> list:
    return [
        stored(study, "random phases", patterns="dft"),
        stored(study, "printed", patterns="dft"),
        stored(study, "printed", patterns="hadamard"),
        stored(study, "printed, repeats", patterns="hadamard"),
    ]


show_rates(
    ["", "perfect CSI", "random phases", "Jeong et al., DFT", "±1", "±1 with repeats"],
    [
        [label, f"{perfect(f'if_{x}'):.2f}", *four_rates(f"if_{x}")]
        for label, x in choices.items()
    ],
    "In bit/s/Hz",
)

# %% [markdown]
# In the first nine rows the story is the same: the method beats random phases clearly under DFT patterns, loses most of that lead or all of it under ±1, and regains it with repeats. But the repeats mend less at 13 dBm, where noise blurs them, and under
# [phase noise](09_anchored.ipynb#where-the-anchors-break), which they cannot follow. That row has a linewidth of a thousandth of a spacing.
#
# **The last four rows change it.**
#
# - The repeated block has all elements at +1, which is a flat mirror. With one user in the mirror direction, that user drowns the others in the repeats, and they mend only a part of the loss.
# - With all users there, as in the paper's geometry, that first pattern is itself the right beam. Then ±1 does no harm.
# - Without the wall, the direct path does most of the work, and no training adds much to random phases.
# - In rich scattering, with 16 waves on each hop and a Rician factor of −10 dB, perfect CSI would still gain. But the method stays close to random phases, under any patterns.
#
# So the findings above need a weak direct path, a few strong waves on each hop, and users to whom it must steer.
#
# ## All users on all subcarriers
#
# So far each user has had its own subcarriers, as in the paper. *Multi-user MIMO* serves all users on all subcarriers, and separates them with its antennas. That needs a better estimate, since every error lets the other users through. For a subcarrier's estimated channel
# $\hat{\boldsymbol H}$, antennas by users, *MMSE combining* has the weights
#
# $$
# \boldsymbol W = \big(\hat{\boldsymbol H}^\mathsf H\hat{\boldsymbol H} + K\sigma^2\boldsymbol I\big)^{-1}\hat{\boldsymbol H}^\mathsf H .
# $$
#
# The $K$ is there because a user spreads its power over $K$ times the subcarriers. Like the net rate, this metric is told the gains after combining.


# %%
def mmse_rate(one: ris.Realization) -> float:
    s, starts = one.scenario, one.data_starts
    K, N, bits = s.users, s.subcarriers, []
    noise, known = K * s.noise_power, np.fft.fft(one.effective_estimate, N).T
    for start in starts[np.arange(1, 8, 2) * len(starts) // 8, None]:
        true = np.fft.fft(one.effective_channel(start)[0], N).T
        kept = abs(np.exp(1j * one.residual_phase(start)[0]).mean(axis=0)) ** 2
        for H_hat, H in zip(known, true, strict=True):
            adjoint = H_hat.conj().T
            W = np.linalg.solve(adjoint @ H_hat + noise * np.eye(K), adjoint)
            power = abs(W @ H) ** 2
            useful = kept * power.diagonal()  # the residual CFO makes the rest ICI
            harmful = power.sum(axis=1) - useful + noise * np.sum(abs(W) ** 2, axis=1)
            bits.append(np.log2(1 + useful / harmful).sum())
    data_tones = N - s.tracking_pilots * K
    return np.mean(bits) * data_tones / (N + s.prefix_length) * one.data_share


one = ris.Realization(s, repeats, p.seed, surface=system.lossy)
book.check("This rate and the studies'", mmse_rate(one), system.mmse_rate(one), 1e-4)

# %% [markdown]
# The table goes back to the paper's own sizes and SNR, with the base station off the mirror direction, and with so much data that the training is free.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shared = load("shared_tones").sel(stat="mean")
lost = 100 - 100 * shared["mmse_rate"] / shared["mmse_rate_perfect"]
rows = zip(
    map(book.words, shared.scheme.values),
    *(shared[x].values for x in ("net_rate", "mmse_rate", "mmse_rate_perfect")),
    (f"{x:.0f}%" for x in lost.values),
    strict=True,
)
header = ["", "own subcarriers", "all subcarriers", "with perfect CSI", "lost"]
book.table(header, rows, "In bit/s/Hz. Stored means of 200 trials", is_stored=True)

# %% [markdown]
# On their own subcarriers, the schemes have about the same net rate. On all subcarriers, the channel error matters: the paper's method loses 42% of the rate, and TDMA 9%.
# Our phases were chosen for the users' own subcarriers. Phases chosen to separate the users would give other rates, so this table does not say which way of sharing is better.
#
# ## Your own design
#
# `add_design` runs a scheme or an optimizer of yours through all five steps, on the same draws as seven stored designs. It has three sites: the *blocked* one of this chapter, an *open* one without the wall, and a
# *distant* one, with the users 100 m away behind a thinner wall. Each design gets the best of 12 *timings*, which are the period of its long frame and the data blocks between two short ones. They are chosen on another seed.
# The few trials here only show the table's form. Without `trials`, it runs all 100, and `book.export` writes its result as CSV and LaTeX.


# %%
def align_first_taps(g: np.ndarray, s: ris.Scenario, rng: object) -> np.ndarray:
    return np.exp(-1j * np.angle(g[0, 0, :, 0] / g[0, 0, 0, 0]))


few = int(np.clip(p.trials, 2, 100))
yours = book.add_design(align_first_taps, 64, "blocked", trials=few, workers=1)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("timing", p)

# %% [markdown]
# ## What we learned
#
# - With short frames for the data, and users who retune, the paper's method sets a surface as well as its baselines do, at a phone's power. At our site, a travelling pilot can take the short frames' place.
# - Its CFO error is then large. DFT patterns forgive that, as long as the channel is a few plane waves. Patterns that are no beams, such as our Hadamard ones, do not.
# - At our site, three repeats of one block take most of that loss away.
#
# The steps and the measurement through `send` are in `ris_book/studies/realities.py`, and the sites in `system.py` beside it. The short frame is in [`schemes/baselines.py`](../ris_lib/schemes/baselines.py).
#
# ## Exercises
#
# **1. Homework: how small must the CFO error be?** Let the patterns spread the channel evenly over the blocks, and let the error turn the phase by $\Theta$ from the first block to the last.
#
# 1. Show that the estimate is the true channel times a factor of the size $\lvert\sin(\Theta/2)/(\Theta/2)\rvert$, plus a part that is unrelated to it.
# 2. At how many cycles does the true channel vanish from the estimate? Compare this with Plot 14.2.
# 3. The frame has 264 blocks of 66 samples, and $N = 48$. What CFO error is that?
#
# <details><summary>Solution</summary>
#
# Each block carries the same share of the channel, turned by its own angle. So the factor is the mean of $e^{j\theta}$ over $\theta$ from 0 to $\Theta$, which has that size. The rest of the power lands on other elements.
#
# The factor is zero at one whole cycle, where the plot's curve for shuffled patterns first reaches zero. The patterns of ±1 spread the wave less evenly, and keep a little. An error $\tilde\epsilon$ turns the phase by $\tilde\epsilon$ cycles in $N$ samples, so that is at $\tilde\epsilon = 48/(264\cdot 66)$.
# It comes to 0.003 spacings, which is far less than the error in the table.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    (frame,) = ris.get_scheme("printed").frames(
        ris.Scenario(**site, patterns="hadamard")
    )
    one_cycle = frame.subcarriers / frame.samples
    print(
        f"{one_cycle:.4f} spacings. Left of the beam: {kept_power(patterns['DFT, shuffled'], 1):.2f}"
    )


# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
def mean(*arguments: str, **where: object) -> float:
    return float(stored(*arguments, **where).mean())


def unretuned(metric: str) -> float:
    return mean("retuning", "printed, repeats", metric, clock="shared")


book.quoted(
    {
        "loses 3 dB": -book.db(system.lossy(1, None) ** 2),
        "loses 20 dB": -site["direct_db"],
        "gives 4.5 bit/s/Hz, where perfect CSI gives 5.7 and random phases 2.1": [
            mean("data_bit", "printed"),
            perfect("data_bit"),
            mean("data_bit", "random phases"),
        ],
        "gives 4.4 bit/s/Hz": mean("data_bit_alone", "printed", "travelling_rate"),
        "down to 2.5 bit/s/Hz": mean("training_bit", "printed"),
        "52 ppm": 0.5e6 * frame.clock_ratio,
        "1 ppm": 1e6
        * frame.clock_ratio
        * np.sqrt(realities.CHOICES["fine_crystal"]["cfo_variance"]),
        "from 2.5 back to 4.9 bit/s/Hz": [
            mean("training_bit", "printed"),
            mean("repairs", "printed, repeats", patterns="hadamard"),
        ],
        "16 waves on each hop and a Rician factor of −10 dB": [
            realities.CHOICES["scattered"][x] for x in ("rays", "kappa_db")
        ],
        "gives 5.2 bit/s/Hz": mean("repairs", "angular", patterns="hadamard"),
        "at 18.2 dBm": 23 - book.db(3),
        "from 5.4 to 1.8 bit/s/Hz, and the equalizer brings it back to 4.3": [
            unretuned(x) for x in ("retuned_rate", "matched_rate", "lmmse_rate")
        ],
        "from 4.5 to 5.1 bit/s/Hz": [
            mean("retuning", "angular", "lmmse_rate", clock=x)
            for x in ("shared", "ideal")
        ],
        "42% of the rate, and TDMA 9%": lost[:2],
        "264 blocks of 66 samples": [frame.blocks, frame.period],
        "0.003 spacings": one_cycle,
    }
)
