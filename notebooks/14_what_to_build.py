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
# # 14. What to build
#
# **With a phone's power and real hardware, which design pays?**
#
# Where the direct path is weak, a large RIS with angular-domain estimation. Where it is strong, multi-user MIMO before any RIS.
# The paper's method barely beats random phases, if at all.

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

from ris_book.studies import system
from ris_book.studies.stored import load

blocked = system.HARDWARE | system.WALKING | system.SITES["blocked"]
names = "antennas elements taps transmit_dbm user_x_m direct_db trials seed"
p = book.read_parameters(
    globals(), names, defaults=blocked | {"elements": 256, "trials": 3}
)

# %% [markdown]
# ## One system
#
# Three users walk at 1.5 m/s and send with a phone's 23 dBm, each from one crystal. The base station has 16 antennas, and the channel is a few plane waves.
# The elements have one-bit phases and lose 3 dB. Every pilot and guard interval counts as airtime.
#
# Each design is a [two-timescale design](13_moving.ipynb#two-timescales), with its own long frame. OFDMA also has joint LS in its short frame. With `carry_cfo=True`, the short frame
# keeps the long frame's CFOs, and follows a drift only if it stands out from the noise.
# The baselines are no RIS, and random phases. They send the angular-domain frame for its CFOs alone. Here is your site.

# %%
s = ris.Scenario(**blocked | system.USUAL_TIMING | p.fields)
options = {"surface": system.lossy, "metrics": "usable_rate", "progress": False}
designs = [system.NO_SURFACE, system.RANDOM, system.held_after("angular")]
first = ris.simulate(s, designs, None, p.trials, p.seed, **options)["usable_rate"]
rows = zip(
    map(book.words, first.scheme.values), first.sel(stat="mean").values, strict=True
)
book.table(
    ["", "bit/s/Hz"], rows, f"Spectral efficiency, {p.trials} trials", within=0.3
)

# %% [markdown]
# ## Three sites
#
# At the *open* site the users are 30 m from the RIS. At the *blocked* one, their direct path also loses 20 dB. At the *distant* one they are 100 m away, and it loses 10 dB.
# Each design has the best of 12 *timings*, or periods of its two frames, chosen on 20 trials with another seed.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rates = {site: book.designs(f"site_{site}") for site in system.SITES}
book.show(
    book.design_figure(rates),
    "Plot 14.1. Each long frame at its best timing.",
    "Three panels. The angular-domain design is on top at every site.",
    book.Run(load("site_open")),
)
title = "Stored: bit/s/Hz with no RIS, and each gain over it, with 95% intervals"
book.design_table(
    {k: x.sel(elements=256) for k, x in rates.items()},
    f"{title}. R = 256",
    is_stored=True,
)

# %% [markdown]
# The angular-domain design leads, or ties with OFDMA. The paper's method and TDMA add at most 0.4 bit/s/Hz to random phases.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("timing", p)

# %% [markdown]
# ## Does the ranking hold?
#
# These checks use one timing: a long frame every 0.5 s, and a short one every 750 blocks. The [ray-traced street](11_realistic.ipynb) has 1024 elements and
# no motion. The others are the blocked site with 256.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noisy = book.designs("site_phase_noise")
checks = {
    "street": book.designs("site_street"),
    "blocked": book.designs("site_blocked", **system.USUAL_TIMING).sel(elements=256),
    "known CFOs": book.designs("site_known_cfo"),
    **{f"linewidth {x:g}": noisy.sel(linewidth=x) for x in noisy.linewidth.values},
}
book.design_table(checks, title, is_stored=True)

# %% [markdown]
# With known CFOs, all trained frames are alike. So **the paper's warning is right, but its CFO estimate is too coarse** for this power.
# The stronger phase noise takes 0.6 bit/s/Hz from the angular-domain design, and 1.5 from the longer anchored frame.
#
# On the street OFDMA leads, but through its receiver: with joint LS too, the angular-domain design gets 12.1 bit/s/Hz against its 11.8.
#
# ## All users on all subcarriers
#
# So far the data use OFDMA. *Multi-user MIMO* serves all users on all subcarriers, and separates them with its antennas. For a subcarrier's estimated channel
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


one = ris.Realization(s, designs[-1], p.seed, surface=system.lossy)
book.check("This rate and the studies'", mmse_rate(one), system.mmse_rate(one), 1e-4)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
paper = load("shared_tones").sel(stat="mean")
columns = ["net_rate", "mmse_rate", "mmse_rate_perfect"]
rows = zip(
    map(book.words, paper.scheme.values),
    *(paper[x].values for x in columns),
    strict=True,
)
header = ["", "own subcarriers", "all subcarriers", "with perfect CSI"]
book.table(
    header, rows, "Stored: bit/s/Hz in the paper's scene, 200 trials", is_stored=True
)
shared = {site: book.designs(f"site_{site}", "mmse_rate") for site in system.SITES}
book.design_table(
    {k: x.sel(elements=256) for k, x in shared.items()},
    f"{title}. All subcarriers, R = 256",
    is_stored=True,
)

# %% [markdown]
# Now the CSI matters. In the paper's scene its method loses 42% of the rate, and TDMA 9%. A two-timescale design wins most of that back.
#
# The recommendation changes too. At the open site, multi-user MIMO without an RIS beats every design on its own subcarriers. At the blocked one, the users
# all arrive from the RIS and cannot be separated, so they should keep their own subcarriers. Our phases were chosen for those.
#
# ## Your own design
#
# `add_design` takes a scheme or an optimizer, finds its best timing, and runs it on the same draws. Without `trials`, it runs all 100.


# %%
def align_first_taps(g: np.ndarray, s: ris.Scenario, rng: object) -> np.ndarray:
    return np.exp(-1j * np.angle(g[0, 0, :, 0] / g[0, 0, 0, 0]))


yours = book.add_design(
    align_first_taps, 64, "blocked", trials=max(p.trials, 2), workers=1
)

# %% [markdown]
# ## What to build
#
# | Site | Build | Gain in bit/s/Hz | Unless |
# |---|---|---|---|
# | Open | No RIS, and MMSE combining | from 4.9 to 8.8 | 1.7 more are worth 256 elements |
# | Blocked | 1024 elements, angular-domain estimation, own subcarriers | from 0.8 to 7.4 | the scattering is [rich](12_less_training.ipynb#angular-domain-estimation): OFDMA with joint LS needs no sparsity, and gives 6.8 |
# | Distant | 256 elements, angular-domain estimation, MMSE combining | from 4.6 to 6.7 | the RIS does not see the users |
#
# The rates with MMSE combining are optimistic, and each RIS has a line of sight to its users. In a street cell of 3GPP TR 38.901, that line has a chance of 77% at 30 m, and 23% at 100 m.
#
# The system is in `ris_book/studies/system.py`, and `carry_cfo` in [`schemes/baselines.py`](../ris_lib/schemes/baselines.py).
#
# ## Exercises
#
# **1. Homework: how far may the users be?** At a distance of $d > 18$ metres, that chance is $18/d + (1 - 18/d)\,e^{-d/36}$. Where does it fall to a half?
#
# <details><summary>Solution</summary>
#
# At 52 m. So put an RIS near its users.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    d = np.arange(19, 101)
    chance = 18 / d + (1 - 18 / d) * np.exp(-d / 36)
    print(half_m := d[np.argmin(abs(chance - 0.5))], "m")

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
own, full = (
    {site: x.mean("trial").to_pandas() for site, x in y.items()}
    for y in (rates, shared)
)
checked = {name: x.mean("trial").to_pandas() for name, x in checks.items()}
joint = load("site_street_joint")["usable_rate"].sel(stat="mean").item()
lost = 100 - 100 * paper["mmse_rate"] / paper["mmse_rate_perfect"]
by_noise = checked["blocked"] - checked["linewidth 0.001"]
assert full["open"].loc["no_ris"].min() > own["open"].max(axis=None)
book.quoted(
    {
        "at most 0.4 bit/s/Hz": [
            x.loc[["printed", "tdma"]] - x.loc["random phases"] for x in own.values()
        ],
        "0.6 bit/s/Hz from the angular-domain design, and 1.5": by_noise[
            ["angular", "anchored"]
        ],
        "12.1 bit/s/Hz against its 11.8": [joint, checked["street"]["guarded ofdma"]],
        "lose 3 dB": -book.db(system.lossy(1, None) ** 2),
        "loses 20 dB": -system.SITES["blocked"]["direct_db"],
        "loses 10 dB": -system.SITES["distant"]["direct_db"],
        "42% of the rate, and TDMA 9%": lost[:2],
        "from 4.9 to 8.8": [x["open"][1024]["no_ris"] for x in (own, full)],
        "1.7 more": np.ptp(full["open"][256]),
        "from 4.6 to 6.7": full["distant"][256][["no_ris", "angular"]],
        "from 0.8 to 7.4": own["blocked"][1024][["no_ris", "angular"]],
        "gives 6.8": own["blocked"][1024]["guarded ofdma"],
        "77% at 30 m, and 23% at 100": [
            100 * chance[11],
            d[11],
            100 * chance[-1],
            d[-1],
        ],
        "At 52 m": half_m,
    }
)
