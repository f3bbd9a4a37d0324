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
# # 11. Does it hold on realistic channels?
#
# **Does the ranking of the schemes survive more realistic channels and radios?**
#
# It survives standard delay profiles, a correlated surface and a ray-traced street. But a strong direct path spoils the cascaded channels that the paper's method estimates, though not its achievable rate.
# And a real crystal adds a sampling frequency offset, which the receiver must undo.
#
# A real direct path is often far stronger than one element's reflection, and would hide the cascaded channels in
# an overall NMSE. So this chapter leaves it out of the error, and calls that the *cascaded-channel NMSE*. It also shows the achievable rate (23), with phases from [the search of chapter 10](10_optimizer.ipynb). To run the street on
# [your own file](../book/channels.md), set `channels`.
#
# **This chapter assumes** users at rest and the paper's sizes, and changes one thing at a time. It compares the schemes of [chapter 7](07_results.ipynb) and the anchored scheme of
# [chapter 9](09_anchored.ipynb#a-frame-with-anchors).

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
snr_db = 10
delay_spread_ns = 100
taps = 32
channels = None  # a MATLAB, NumPy or HDF5 file in place of the street canyon
layout = None  # what it holds, such as "g: H(antenna, user, path, tap)"
channel_taps = None  # cuts or pads it
trials = 3  # when a parameter has changed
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

names = "snr_db delay_spread_ns taps channels layout channel_taps trials seed"
p = book.read_parameters(
    globals(), names, defaults={"trials": 3}, has_rates=True, also={"profile": "TDL-E"}
)
s, rng = p.scenario, np.random.default_rng(p.seed)

# %% [markdown]
# ## Standard delay profiles
#
# The standard 3GPP TR 38.901 defines five *tapped delay lines* (TDL). Each is a list of *rays*, with a delay and
# a mean power. A to C have no line of sight, while D and E have a strong one. The delays are in units of the
# *delay spread*, by default 100 ns, or one sample at 10 MHz.
#
# A ray's delay is seldom a whole number of samples. The receiver's filter then spreads it over the taps as a sinc
# pulse. So a ray of power $P_i$ and delay $t_i$ adds $P_i\operatorname{sinc}^2(l-t_i)$ to the mean power of tap
# $l$. We delay everything by three taps, so that the front of the pulse fits.

# %%
from ris_lib.model import tdl

delays, powers_db = tdl.RAYS["TDL-C"]
spread = s.delay_spread_ns * 1e-9 * s.bandwidth_hz  # in samples
profile = np.zeros(s.taps)
for delay, power_db in zip(delays, powers_db, strict=True):
    for l in range(s.taps):
        profile[l] += 10 ** (power_db / 10) * np.sinc(l - 3 - spread * delay) ** 2
profile /= profile.sum()

g = ris.draw_channel(s.replace(profile="TDL-C"), rng)
drawn = np.mean(abs(g) ** 2, axis=(0, 1, 2))
book.check("This profile and that of ris_lib's draws", profile, drawn, within=0.05)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.8)
ax.plot(book.db(profile), marker=".", label="TDL-C")
ax.plot(
    book.db(np.mean(abs(ris.draw_channel(s, rng)) ** 2, axis=(0, 1, 2))),
    marker=".",
    label="the paper's channel",
)
ax.set(xlabel="Tap l", ylabel="Mean power (dB)")
book.show(
    fig,
    "Plot 11.1. Two power delay profiles.",
    "One curve has a hump over the first taps and then falls. The other drops at once to a flat line.",
    finding="The paper's has one strong tap and a flat rest. The standard one dies away, and leaves most taps nearly empty.",
)

# %% [markdown]
# Each path gets one such channel as a whole, although a true cascaded channel has [two hops](12_less_training.ipynb).
#
# This chapter's comparisons all have two panels. The left one gives the error of the estimate. The right one gives the rate when the surface is set from that estimate, as a share of the rate when it is set from the truth.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def report(run: book.Run, cases: dict, caption: str, alt: str, finding: str) -> None:
    fig, (left, right) = book.figure(1, 2, 2 + 0.4 * len(cases), sharey=True)
    points = [run.data.sel(where) for where in cases.values()]
    for i, name in enumerate(run.data.scheme.values.tolist()):
        errors = [
            book.db(at["reflected_nmse"].sel(scheme=name, stat="median"))
            for at in points
        ]
        shares = [
            (100 * at["rate"] / at["rate_perfect"]).sel(scheme=name, stat="mean")
            for at in points
        ]
        look, place = (
            book.style(name) | {"linestyle": ""},
            np.arange(len(cases)) + 0.07 * (i - 2.5),
        )
        left.plot(errors, place, label=book.words(name), **look)
        right.plot(shares, place, **look)
    left.set(
        xlabel="Median cascaded-channel NMSE (dB)",
        yticks=range(len(cases)),
        yticklabels=list(cases),
    )
    left.invert_yaxis()
    right.set(xlabel="Rate against perfect CSI (%)")
    book.show(fig, caption, alt, run, finding)


profiles = book.results("delay_profiles", p)
report(
    profiles,
    {book.words(name): {"profile": name} for name in profiles.data.profile.values},
    "Plot 11.2. Six delay profiles.",
    "For six profiles, anchored has the lowest error and OFDMA with the CFO ignored the highest. The rates are near 100% except on TDL-A to C.",
    finding="The order of the schemes changes little. Without a line of sight (A to C), ignoring the CFO costs real rate.",
)

# %% [markdown]
# Without a line of sight, the power no longer [gathers in block 0](01_system_model.ipynb#the-line-of-sight-lands-in-block-0), before the CFO has acted.
# So the phase ramp hurts more, and TDMA's long frame most. The anchored scheme is told each profile's mean tap powers,
# and the others are not.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("profiles", p)

# %% [markdown]
# ## A correlated surface, and the direct path
#
# Elements that lie close together see similar scattering. `ris_correlation` is this *spatial correlation* between the
# scattered taps of neighbours, and it is raised to the power of the number of grid steps between two elements.
# `direct_db` strengthens or weakens the direct path, and `-inf` blocks it.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
surfaces = book.results("correlation_and_direct_path", p)
report(
    surfaces,
    {
        f"{kind},\ndirect {label}": {
            "ris_correlation": correlation,
            "direct_db": direct,
        }
        for kind, correlation in (("independent", 0), ("correlation 0.9", 0.9))
        for label, direct in (("blocked", -np.inf), ("+30 dB", 30))
    },
    "Plot 11.3. Spatial correlation, and the direct path.",
    "With a strong direct path, the paper's method and OFDMA without feedback jump far to the right. The others barely move.",
    finding="Correlation changes little. A strong direct path spoils the estimates of the paper's method and of plain OFDMA, but not their rates.",
)

# %% [markdown]
# To see why, recall that the paper's receiver misses a share of the scattered taps, even with known CFOs: its [error floor](04_proposed.ipynb#the-repair-a-ridge). Here the direct path has a thousand times an element's power, so what is missed of it is large beside the elements.
# And undoing the patterns spreads a part of that over the elements. Plain OFDMA fares alike, through the leakage between its users.
#
# ## A ray-traced street canyon
#
# The last channel was ray-traced for this project with Sionna RT 2.2.0, in the scene `simple_street_canyon` from its
# Apache-2.0 package. An 8×8 surface and a 4×4 base station, both at half-wavelength
# spacing with the TR 38.901 element pattern, serve three users at 2 GHz and 10 MHz. Rays were followed to depth 5,
# with reflection and diffraction. Both hops over the RIS have a line of sight, and no direct link has. The surface
# stands free, without coupling or loss.
#
# It is one channel, so only the CFOs and the noise change from trial to trial.

# %%
site = p.channels or ris.load_channels(book.CANYON)
book.show_channels(site, number="Plot 11.4.")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
canyon = book.results("street_canyon", p)
strengths = {"as traced": 0, "direct −20 dB": -20, "direct blocked": -np.inf}
report(
    canyon,
    {label: {"direct_db": direct} for label, direct in strengths.items()},
    "Plot 11.5. The loaded channel, with its direct path weakened.",
    "For three strengths of the direct path, anchored has the lowest error, followed by TDMA.",
    finding="The order is the same again. But as traced, the direct path is so strong that the paper's method learns nothing of the elements.",
)

# %% [markdown]
# ## A link budget
#
# So far we have chosen the SNR. With `transmit_dbm`, it follows from the power, the paths' gains and `noise_figure_db`. An element has
# [the loss of chapter 1](01_system_model.ipynb#the-link-budget). The direct path has that of an urban cell without a line of sight, from 3GPP TR 38.901, and a negative `direct_db` blocks it
# further. We still give it the paper's Rician factor, which is kind to it. A loaded file brings its own gains.
#
# In decibels, a path's SNR is the transmit power, plus the antennas' gains, minus the path's loss, minus the noise power. The noise power is the thermal −174 dBm/Hz, plus the bandwidth, plus the receiver's *noise figure*.
# The transmit power is that of the pilots. A user's data fill only every $K$-th subcarrier. We keep each subcarrier's power, so the data have $1/K$ of the total. Here is the paper's scene at a phone's 23 dBm.

# %%
noise_dbm = -174 + book.db(10e6) + 5  # 10 MHz, and a noise figure of 5 dB
antennas_db = book.db(2 * 2)  # the gains at both ends

hop_m, wavelength_m = np.hypot(200, 200), 0.15  # both hops have this length
cosines = np.cos(np.pi / 4) ** 2  # they meet the surface at 45°
element_loss = 256 * np.pi**2 * hop_m**4 / (wavelength_m**4 * cosines)
element_db = antennas_db - book.db(element_loss)

distance_m, carrier_ghz = np.hypot(400, 25 - 1.5), 2  # from a phone to a mast
loss_db = 13.54 + 39.08 * np.log10(distance_m) + 20 * np.log10(carrier_ghz)  # by 3GPP
direct_db = antennas_db - loss_db

phone = ris.Scenario(transmit_dbm=23, noise_figure_db=5, kappa_db=np.inf)
library = abs(ris.draw_channel(phone, rng)[0, 0, :2, 0]) ** 2 / phone.noise_power
by_hand = 23 + np.array([direct_db, element_db]) - noise_dbm
book.check("These SNRs and ris_lib's", by_hand, book.db(library), within=1e-3)

# %% [markdown]
# One element gives an SNR of −40 dB, and the direct path beats it by 47 dB. Aligned elements add up in amplitude, so it takes over two hundred to match that path.
# [Chapter 14](14_what_to_build.ipynb) tries the paper's method at this power, with 256 elements and a blocked direct path.
#
# ## Sampling frequency offset
#
# A radio derives its carrier $f$ and its sample rate $f_\text{b}$ from one crystal. If that crystal runs fast by the share $\delta_k$, the carrier is off by $\delta_k f$ hertz.
# A CFO of $\epsilon_k$ subcarrier spacings is $\epsilon_k f_\text{b}/N$ hertz. So a user with that CFO also has a *sampling frequency offset* (SFO): it sends its samples too fast, by the share
#
# $$
# \delta_k = \frac{\epsilon_k f_\text{b}}{Nf} .
# $$
#
# At time $t$ it is $\delta_k t$ samples ahead. For a CFO of 0.5, this timing drift reaches 0.2 samples over the paper's frame, and nearly one at $R=256$. `clock="shared"` simulates it by band-limited interpolation.
# The receiver then sees each block's channel at another delay. But undoing the patterns adds up the blocks, and the other paths cancel only if they have stayed the same. So each path's estimate keeps a little of all the others.
#
# But the CFO estimate predicts the SFO. [Joint LS](09_anchored.ipynb#joint-least-squares) delays the pilots in each block's matrix to match, in simulations and on recordings. The data are taken to be resampled likewise.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
clocks = book.load("shared_clock")
medians = clocks["cir_nmse"].sel(stat="median")
rows = [
    (book.words(name), r, *book.db(medians.sel(scheme=name, elements=r)).T.ravel())
    for r in medians.elements.values
    for name in medians.scheme.values
]
header = ["", "R", "own", "own, SFO", "joint LS", "joint LS, SFO"]
book.table(
    header,
    rows,
    f"Median channel NMSE in dB with each frame's own receiver and with joint LS, from {clocks.trials} stored trials. Joint LS pays for a guard.",
    is_stored=True,
)

# %% [markdown]
# With its own receiver, the anchored scheme loses 7 dB at $R=64$, and its lead over the paper's method shrinks by 6 dB. At $R=256$ the frame is four times as long, and the loss is over 20 dB. Joint LS wins nearly all of it back.
#
# ## What we learned
#
# - The paper's ranking carries over: TDMA beats its method, which beats OFDMA without feedback. The last two
#   need a weak direct path.
# - The anchored scheme has the lowest error on every channel here.
# - While each user has its own subcarriers, the achievable rate hardly depends on the CSI: every scheme that corrects the CFO keeps more than 97% of it. Ignoring the CFO costs at
#   most 20%, and much less if a mirror geometry or the direct path does the work.
# - A CFO comes with an SFO, which a receiver can predict from it.
#
# In the library, this is [`model/tdl.py`](../ris_lib/model/tdl.py), [`measured/channels.py`](../ris_lib/measured/channels.py),
# [`scenario.py`](../ris_lib/scenario.py) and [`schemes/whole.py`](../ris_lib/schemes/whole.py).
#
# ## Exercises
#
# **1. Homework: how an NMSE can flatter.** The direct path has $P_\text{d}$ times the power of one element. An
# estimator leaves the same error power on every path.
#
# 1. By what factor is the NMSE over all paths smaller than the cascaded-channel NMSE?
# 2. Check it for the anchored scheme, with `direct_db` of 0, 20 and 40.
# 3. A report gives an NMSE of $-45$ dB, at $R=64$ and $P_\text{d} = 10^4$. How well does it know the elements?
#
# <details><summary>Solution</summary>
#
# With the error $e$ on each path, the NMSE over all paths is $(R+1)e/(R+P_\text{d})$, and that of the cascaded
# channels is $e$. The factor is $(R+P_\text{d})/(R+1)$.
#
# For the report it is 22 dB. So the elements are known to about −23 dB, and that is the number that decides how well
# the surface can be set.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    strengths_db = np.array([0, 20, 40])
    sweep = {"direct_db": strengths_db}
    both = ris.simulate(
        None, "anchored", sweep, 5, p.seed, metrics="reflected_nmse", progress=False
    )
    both = both.sel(scheme="anchored", stat="mean")
    formula_db = book.db((64 + 10 ** (strengths_db / 10)) / 65)
    simulated_db = book.db(both["reflected_nmse"] / both["cir_nmse"])
    rows = zip(strengths_db, formula_db, simulated_db, strict=True)
    book.table(
        ["Direct path", "formula", "simulated"],
        rows,
        "The factor in dB, at the paper's sizes",
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
as_traced = canyon.data["reflected_nmse"].sel(
    scheme="printed", stat="median", direct_db=0
)
assert canyon.fresh or as_traced > 1


def lead(clock: str) -> float:
    return error("printed", clock, "own") - error("anchored", clock, "own")


def error(scheme: str, clock: str, receiver: str) -> float:
    where = {"scheme": scheme, "clock": clock, "receiver": receiver}
    return book.db(clocks["cir_nmse"].sel(where).sel(elements=64, stat="median"))


shares = [
    (x.data["rate"] / x.data["rate_perfect"]).sel(stat="mean")
    for x in (profiles, surfaces, canyon)
]
book.quoted(
    {
        "more than 97%": [
            100 * x.drop_sel(scheme="ofdma_uncorrected").min() for x in shares
        ],
        "at most 20%": [100 - 100 * x.min() for x in shares],
        "by 47 dB": direct_db - element_db,
        "of −40 dB": 23 + element_db - noise_dbm,
        "loses 7 dB": error("anchored", "shared", "own")
        - error("anchored", "ideal", "own"),
        "is over 20 dB": np.diff(
            book.db(medians.sel(scheme="anchored", elements=256, receiver="own"))
        ),
        "shrinks by 6 dB": lead("ideal") - lead("shared"),
        "it is 22 dB": formula_db[2],
        "about −23 dB": formula_db[2] - 45,
    }
)
