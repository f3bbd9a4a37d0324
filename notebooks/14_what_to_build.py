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
# At that power, its estimate also gives the decoder usable gains, until the sample clocks slip. From then on, that takes short frames or pilots among the data. This chapter measures all that, and says which of our choices it rests on.
#
# **This chapter assumes** the [spectral efficiency](13_moving.ipynb#spectral-efficiency), the [two timescales](13_moving.ipynb#two-timescales) and the [travelling pilot](13_moving.ipynb#a-travelling-pilot) of chapter 13, and the
# [link budget](11_realistic.ipynb#a-link-budget) of chapter 11. Everything is simulated, at one site. As in earlier chapters, the tables and legends cite the paper's method as "Jeong et al."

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

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

from ris_book import site
from ris_book.designs import with_interval

usual = site.after("One-bit data") | site.SHORT_FRAMES
names = "antennas elements taps transmit_dbm user_x_m direct_db trials seed"
p = book.read_parameters(
    globals(), names, defaults=usual | {"trials": 3}, also={"tracking": True}
)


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
# As in the paper, each user sends its data on subcarriers of its own. The paper's frame is sent every 0.1 s, and sets the phases. We try it in three roles:
#
# - **With short frames,** as in chapter 13. Before every 750 data blocks, three more blocks measure the effective channel under those phases. They keep the long frame's CFOs, and correct them only if the error stands out from the noise.
# - **Alone,** as in the paper. Its own estimate also combines the antennas and gives the decoder its gains, for all the data up to the next frame.
# - **Alone, with a travelling pilot.** The estimate still combines the antennas, but the decoder learns its gains. The noise is strong here, so it takes the mean of the last ten rounds.
#
# TDMA and OFDMA get the same roles. The yardstick is the rate with perfect CSI and no training. The other end of the scale is *random phases*, with short frames. They need no channel estimate to set the surface,
# and get their CFOs from a frame of a few dozen blocks.
#
# Every scheme gets one thing for free: its users *retune* before the data. The base station sends each its CFO estimate, without error or airtime, and the user corrects its crystal.
# The paper's system has no such feedback, and without it the users' subcarriers would [leak into each other](03_tdma.ipynb#the-ofdma-baseline).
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
held, alone = book.load("five_steps"), book.load("five_steps_alone")
steps, three = list(site.STEPS), ["printed", "tdma", "ofdma"]
perfect = held["combining_rate_perfect"].sel(scheme="printed", stat="mean")
roles = {
    "With short frames": held["usable_rate_trials"],
    "Alone": alone["usable_rate_trials"],
    "With a travelling pilot": alone["travelling_rate_trials"],
}
random = held["usable_rate_trials"].sel(scheme="random phases")

fig, axes = book.figure(1, 3, 3.8, sharey=True)
for ax, (title, rates) in zip(axes, roles.items(), strict=True):
    for name in (*three, "random phases"):
        means = (rates.sel(scheme=name) if name in three else random).mean("trial")
        ax.plot(
            steps, 100 * means / perfect, label=book.words(name), **book.style(name)
        )
    ax.set(title=title, ylim=(0, 100), ylabel="Share of the rate with perfect CSI (%)")
    ax.set_xticks(range(len(steps)), steps, rotation=50, ha="right")
    ax.label_outer()
book.show(
    fig,
    "Plot 14.1. The mean spectral efficiency as the realities are added, over the rate with perfect CSI at the same step. Random phases have short frames in all panels.",
    "In the first and the last panel, three curves stay high and then drop to that of random phases at the last step. In the middle one, they already drop at the crystal.",
    book.Run(held),
)
method = [rates.sel(scheme="printed").values for rates in roles.values()]
show_rates(
    ["", "perfect CSI", "random phases", *map(str.lower, roles)],
    zip(steps, perfect.values, random.values, *method, strict=True),
    "The paper's method in its three roles, in bit/s/Hz",
)

# %% [markdown]
# **With short frames, the method survives four of the five steps.** After those it gives 4.5 bit/s/Hz, where perfect CSI gives 5.7 and random phases 2.1. Its two baselines do no better.
# The last step takes it down to 2.5 bit/s/Hz, and them too.
#
# **Alone, it survives a phone's power and walking, but not the crystal.** With gains from the channel estimate, it gives 4.5 bit/s/Hz to walking users, and 2.8 once their sample clocks slip during the frame.
# [None of the three receivers undoes that slip](11_realistic.ipynb#sampling-frequency-offset), and TDMA's longer frame suffers more. Only at the paper's high power does TDMA's better estimate lead clearly.
#
# With the travelling pilot, the method follows the short frames closely, and gives 4.4 bit/s/Hz after four steps. So the slipped estimate is still good enough to combine the antennas, but not to tell the decoder its gains.
# We keep the short frames from here on.
#
# ## Why patterns of ±1 break it
#
# After four steps, the paper's frame leaves a CFO error of nearly two hundredths of a spacing, under either kind of pattern; see the table below. An error of 1 turns the phase by a cycle in $N = 48$ samples, and the frame has up to 264 blocks of 66 samples.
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
causes = book.load("why_patterns_matter")
cfo_errors = np.sqrt(causes["long_cfo_mse"].sel(case="CFOs estimated", stat="median"))
show_rates(
    ["Patterns", "CFO error (spacings)", *causes.case.values],
    zip(
        causes.scheme.values,
        [f"{error:.3f}" for error in cfo_errors.values],
        *causes["usable_rate_trials"].values,
        strict=True,
    ),
    "The paper's method: the root of its median CFO MSE, and bit/s/Hz",
)

# %% [markdown]
# The CFO errors are alike. Shuffled DFT patterns fail just as ±1 does, and with known CFOs none fails. Beams of ±1 keep most of the rate. So it takes both: a CFO error, and patterns that spread the channel over the frame.
#
# ## The least repair
#
# [Chapter 9](09_anchored.ipynb#a-frame-with-anchors) made the CFO error small by sending block 0 three more times. That works on the paper's own frame, with its own channel estimator.
# TDMA gets the same repeats. Beside them stands [angular-domain estimation](12_less_training.ipynb#angular-domain-estimation), which changes more: it has repeats, bursts and a far shorter frame, and assumes a few plane waves.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
repairs = book.load("least_repair")["usable_rate_trials"]
rows = zip(map(book.words, repairs.scheme.values), repairs.values, strict=True)
show_rates(["", "bit/s/Hz"], rows, "After all five steps")

# %% [markdown]
# Three blocks bring the paper's method from 2.5 back to 4.9 bit/s/Hz. All further changes of the angular-domain design bring 5.2 bit/s/Hz.
#
# The repair runs live for your parameters, on a few trials:

# %%
s = ris.Scenario(**usual | p.fields)
printed = site.held_after("printed")  # as the long frame of two timescales
repeats = site.held_after(site.repeated("printed"))
live = ris.simulate(
    s,
    [site.RANDOM, printed, repeats],
    {"patterns": ["dft", "hadamard"]},
    p.trials,
    p.seed,
    metrics="usable_rate",
    surface=site.lossy,
    progress=False,
)["usable_rate"].sel(stat="mean")
shown = ["Random phases", "Jeong et al.", "With repeats"]
rows = [(label, *rates) for label, rates in zip(shown, live.values, strict=True)]
title = f"In bit/s/Hz, from {p.trials} trials"
book.table(["", "DFT patterns", "patterns of ±1"], rows, title, within=0.3)

# %% [markdown]
# ## The choices that overturn it
#
# The site is ours. Each row changes one thing about it, after the first four steps.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
choices = book.load("site_choices")
rates = choices["usable_rate_trials"]
columns = {
    "perfect CSI": choices["combining_rate_perfect"].sel(
        scheme="printed", patterns="dft", stat="mean"
    ),
    "random phases": rates.sel(scheme="random phases", patterns="dft"),
    "Jeong et al., DFT": rates.sel(scheme="printed", patterns="dft"),
    "±1": rates.sel(scheme="printed", patterns="hadamard"),
    "±1 with repeats": rates.sel(scheme="printed, repeats", patterns="hadamard"),
}
rows = [
    list(row)
    for row in zip(
        choices.case.values, *(x.values for x in columns.values()), strict=True
    )
]
for row in rows:
    if "no CFO" in row[0]:  # only the paper's method differs from the row above
        row[2] = row[5] = "·"
show_rates(["", *columns], rows, "In bit/s/Hz")

# %% [markdown]
# - At 13 dBm the repeats mend less. So they do under [phase noise](09_anchored.ipynb#where-they-fail), here with a linewidth of a thousandth of a spacing.
# - The repeated block has all elements at +1, which is a flat mirror. With one user in the mirror direction, that user is far louder than the others in the repeats, and they mend only a part of the loss.
# - With all users there, as in the paper's geometry, that first pattern is itself the right beam. Then ±1 does no harm.
# - A phone that has locked to its base station is off by only about 0.1 ppm. The method's CFO error is then far larger than the CFO itself, and ±1 still breaks it. With no CFO estimate at all, the same frame gives 4.7 bit/s/Hz.
#   So it is the estimate that does the harm there. The repeats avoid that, and need not know how good the crystals are.
# - Without the wall, the direct path does most of the work, and no training adds much to random phases.
# - In rich scattering, with 16 waves on each hop and a Rician factor of −10 dB, perfect CSI would still gain. But the method stays close to random phases, under any patterns.
#
# So the findings above need a weak direct path, a few strong waves on each hop, and users to whom the surface must steer. And only crystals that run free need a CFO estimate at all.
#
# ## Your own design
#
# `add_design` runs a scheme or an optimizer of yours after all five steps, beside seven designs of ours. It has three sites: the *blocked* one of this chapter, an *open* one without the wall, and a
# *distant* one, with the users 100 m away behind a thinner wall.
#
# All rows are one call of `simulate`, so they have the same scenario, timing and draws, and all get any field that you pass. They have the same hardware too. The surface rounds whatever is set to ±1.
# And every frame is scaled so that each user's mean power over it is the phone's. That makes a user who pauses louder while it sends, so these rates are not those of the tables above.
#
# The few trials here only show the table's form. Without `trials`, it runs 100, and `book.export` writes its result as CSV and LaTeX.


# %%
def align_first_taps(g: np.ndarray, s: ris.Scenario, rng: object) -> np.ndarray:
    return np.exp(-1j * np.angle(g[0, 0, :, 0] / g[0, 0, 0, 0]))


few = max(p.trials, 2)
yours = book.add_design(align_first_taps, 64, "blocked", trials=few, workers=1)

# %% [markdown]
# ## What we learned
#
# - With short frames for the data, and users who retune, the paper's method sets a surface as well as its baselines do, at a phone's power. At our site, a travelling pilot can take the short frames' place.
# - Its CFO error is then large. DFT patterns forgive that, as long as the channel is a few plane waves. Patterns that are no beams, such as our Hadamard ones, do not.
# - At our site, three repeats of one block take most of that loss away.
#
# The site and its designs are in `ris_book/site.py`. The short frame is in [`schemes/grouped.py`](../ris_lib/schemes/grouped.py).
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
        ris.Scenario(**usual, patterns="hadamard")
    )
    one_cycle = frame.subcarriers / frame.samples
    print(
        f"{one_cycle:.4f} spacings. Left of the beam: {kept_power(patterns['DFT, shuffled'], 1):.2f}"
    )


# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
short, by_itself, travelling = (x.mean(axis=1) for x in method)
repaired = repairs.mean("trial").values
book.quoted(
    {
        "loses 3 dB": -book.db(site.lossy(1, None) ** 2),
        "loses 20 dB": -usual["direct_db"],
        "gives 4.5 bit/s/Hz, where perfect CSI gives 5.7 and random phases 2.1": [
            short[4],
            perfect[4],
            random[4].mean(),
        ],
        "4.5 bit/s/Hz to walking users, and 2.8": by_itself[2:4],
        "gives 4.4 bit/s/Hz": travelling[4],
        "down to 2.5 bit/s/Hz": short[5],
        "about 0.1 ppm": 1e6
        * frame.clock_ratio
        * np.sqrt(book.setting(choices.isel(case=5), "cfo_variance")),
        "gives 4.7 bit/s/Hz": columns["±1"][6].mean(),
        "52 ppm": 0.5e6 * frame.clock_ratio,
        "from 2.5 back to 4.9 bit/s/Hz": repaired[:2],
        "bring 5.2 bit/s/Hz": repaired[3],
        "16 waves on each hop and a Rician factor of −10 dB": [
            book.setting(choices.isel(case=-1), x) for x in ("rays", "kappa_db")
        ],
        "264 blocks of 66 samples": [frame.blocks, frame.period],
        "0.003 spacings": one_cycle,
    }
)
