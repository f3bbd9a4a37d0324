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
# # 7. Results
#
# **Do the paper's numerical claims hold?**
#
# Mostly. At an SNR of 10 dB, with 20 antennas and 64 elements:
#
# - The paper's method has a channel NMSE of −10 dB. That is 6 dB better than OFDMA, and 7 dB worse than TDMA.
# - It does not catch up with TDMA as the array and the surface grow, in channel error or in bit errors.
#   With [joint least squares](09_anchored.ipynb#joint-least-squares) and a guard interval the same pilots do, but only if TDMA is denied that receiver.
# - The PGM is as good as a grid search, and every scheme gets nearly the achievable rate of perfect CSI, as long as each user has its own subcarriers.
#
# The rivals are [TDMA](03_tdma.ipynb), and [OFDMA](02_cfo_impact.ipynb) after a separate stage that measures the CFOs.
# In plain OFDMA the base station undoes them. In *OFDMA with feedback* the users are told their CFOs, and correct
# their own oscillators.
#
# In every figure, a line is a mean over many trials and a band, often too thin to see, is its 95% interval.
# We test what the paper *says* of its figures; the sizes are ours.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
ebn0_db = "-46, -42, -38:2:-28"
trials = 8  # when a parameter has changed
seed = 1
output = None  # a folder for the CSV and PDF of each figure

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np
import scipy.stats

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db ebn0_db trials seed output"
p = book.read_parameters(
    globals(),
    names,
    sweeps="snr_db kappa_db ebn0_db",
    defaults={"ebn0_db": "-46, -42, -38:2:-28", "trials": 8},
)
s, rng = p.scenario, np.random.default_rng(p.seed)

# %% [markdown]
# ## CFO error
#
# **The paper says** that the CFO error falls with $M$ and $R$, and that it comes close to TDMA's as they
# grow, because interference and not noise then sets it. Its measure $\eta_\epsilon$ is the squared error of the CFOs,
# over their squared size and over $K$. As in the paper, TDMA counts in
# [its own subcarrier spacings](appendix.ipynb#smaller-choices), which flatters the method by 6 dB.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
snr = book.results("fig07_08_snr", p)
fig = book.paper.fig07(snr.data)
book.show(
    fig,
    "Fig. 7 of the paper, our redrawing. The mean CFO error against the SNR.",
    "Four panels, each with two close and parallel falling lines.",
    snr,
    finding="The two errors fall in step, within 2.5 dB of each other.",
)
book.downloads(fig, "fig07", p)
book.show_verdict("cfo_is_close", "cfo_gap_shrinks", "cfo_has_a_floor")

# %% [markdown]
# ## Channel error
#
# **The paper says** that its channel estimate beats OFDMA's, and that it comes close to TDMA's as $M$ and $R$ grow.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig = book.paper.fig08(snr.data)
book.show(
    fig,
    "Fig. 8 of the paper, our redrawing. The mean channel error against the SNR.",
    "Four panels. OFDMA is flat, and the paper's method levels off below it. OFDMA with feedback and TDMA keep falling.",
    snr,
    finding="OFDMA has an error floor from multi-user interference, which feedback removes. The paper's method has a lower one, and TDMA keeps falling.",
)
book.downloads(fig, "fig08", p)
book.show_verdict("beats_ofdma", "channel_is_close")

# %% [markdown]
# More antennas improve the CFO estimates, and those are what limits TDMA. The paper's method is limited by
# [the echo that it leaves unused](04_proposed.ipynb#how-good-it-is), so its gap to TDMA widens.
#
# The paper's OFDMA estimates each user on its own, by (6). With *multi-user least squares*, which solves for all users together as (16) does, OFDMA
# needs no feedback to beat the paper's method. The verdicts give its figures too.
#
# ## Achievable rate
#
# **The paper says** that the PGM reaches the rate of a grid search, and that with large $R$ every scheme's estimate
# does too. The rates themselves cannot be told apart, so we also draw what each loses.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
search, rate = book.results("fig09_search", p), book.results("fig10_rate", p)
fig = book.paper.fig09(search.data, rate.data)
book.show(
    fig,
    "Fig. 9 of the paper, our redrawing. The achievable rate, and its loss against an element-by-element grid search over 16 phases. Below zero, the PGM is ahead.",
    "The rate rises with R. In two more panels, three losses stay within hundredths of a percent of zero.",
    rate,
    finding="All lie within 0.02%, even no search at all: a flat mirror already points at the base station.",
)
book.downloads(fig, "fig09", p)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig = book.paper.fig10(rate.data)
book.show(
    fig,
    "Fig. 10 of the paper, our redrawing. What each scheme's estimate loses of the achievable rate with perfect CSI.",
    "Two panels in which every scheme's loss tends to zero with R.",
    rate,
    finding="At R = 64, each loses under 0.01%. A loss below zero is real: the PGM stops early, and from a noisy estimate it happens to climb further.",
)
book.downloads(fig, "fig10", p)

# %% [markdown]
# So the paper's geometry cannot test these claims. We judge them
# [off the mirror direction](06_pgm.ipynb#the-mirror-geometry), where the phases must really be found.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show_verdict("pgm_reaches_the_grid", "every_rate_is_close")

# %% [markdown]
# ## Bit errors
#
# **The paper says** that its bit error rate (BER) is below OFDMA's, and similar to TDMA's.
#
# The users send 16-PSK, whose neighbouring points differ in one bit. The base station joins the antennas by maximum-ratio combining with its estimate, and decides for the nearest point. $E_b/N_0$ is the energy
# of one bit over the noise density, per path and antenna; the surface and the antennas add 48 dB. The data carry
# no CFO here, which [chapter 13](13_moving.ipynb#tracking-the-phase) comes back to.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ber = book.results("fig11_ber", p)
fig = book.paper.fig11(ber.data)
book.show(
    fig,
    f"Fig. 11 of the paper, our redrawing. The bit error rate of 16-PSK, with {book.sizes(ber)}.",
    "Falling curves, with OFDMA flat at the top and the paper's method flattening near one in a hundred.",
    ber,
    finding="TDMA and OFDMA with feedback follow the curve of perfect CSI. The channel errors of the other two give them error floors.",
)
book.downloads(fig, "fig11", p)
book.show_verdict("fewer_errors_than_ofdma", "similar_ber")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("link", p)

# %% [markdown]
# ## The line of sight
#
# **The paper says** that as the Rician factor $\kappa$ grows, the channel error is flat, then falls, and is then flat again.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
kappa = book.results("fig12_kappa", p)
fig = book.paper.fig12(kappa.data)
book.show(
    fig,
    f"Fig. 12 of the paper, our redrawing. The mean channel error against the Rician factor, with {book.sizes(kappa)}.",
    "A line that falls in an S shape.",
    kappa,
    finding="The solve misses a share of the scattered taps, which is the first floor. As κ grows there is less to miss, until the noise sets the second.",
)
book.downloads(fig, "fig12", p)
book.show_verdict("three_regions")

# %% [markdown]
# [The verdict page](../book/verdicts.md) has every claim, with our rule for it. In the library, this is
# [`engine/metrics.py`](../ris_lib/engine/metrics.py) and [`transmission/data.py`](../ris_lib/transmission/data.py).
#
# ## Exercises
#
# **1. Homework: Fig. 11 by hand.** Predict the curve of perfect CSI at the paper's sizes, without a simulation.
#
# 1. The RIS lines up the line of sight of all $R+1$ paths, and the combiner adds $M$ antennas. By what factor does that raise the SNR?
#    Leave out the scattered taps.
# 2. A 16-PSK symbol has the energy $4E_b$, before this gain. It is decided wrongly when the noise carries it across one of the two
#    borders to its neighbours. How far away are they?
# 3. Find the BER, and compare it with the stored one at an Eb/N0 of −34 dB.
#
# <details><summary>Solution</summary>
#
# A path's line of sight has the power $\kappa/(1+\kappa)$. Amplitudes add over the paths, and powers over the antennas. So the gain is
# $G = M(R+1)^2\kappa/(1+\kappa)$, which is 47.8 dB.
#
# The borders lie at the angles $\pm\pi/16$ from the point, whose radius is $\sqrt{4GE_b}$. Their distance is the radius times $\sin(\pi/16)$.
#
# The noise across a border is Gaussian, with the variance $N_0/2$. Let $Q(x)$ be the chance that a standard Gaussian exceeds $x$. There are two
# borders, and a crossing spoils one bit of four:
#
# $$
# \text{BER} \approx \frac24\,Q\Big(\sqrt{8GE_b/N_0}\,\sin\frac{\pi}{16}\Big) .
# $$
#
# This is only about 10% below the stored value. So the channel after the RIS behaves almost like one without fading.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    k_factor = 10**0.4
    array_gain = 20 * 65**2 * k_factor / (1 + k_factor)
    distance = np.sqrt(8 * array_gain * 10**-3.4) * np.sin(np.pi / 16)
    by_hand = scipy.stats.norm.sf(distance) / 2
    print(f"gain {book.db(array_gain):.1f} dB, BER {by_hand:.1e}")

# %% [markdown]
# **2.** Remove the line of sight, so that the phases must really come from the estimate. How do the rates compare now?
#
# <details><summary>Solution</summary>
#
# The schemes now differ, in the order of their channel errors. But each keeps more than 97% of the rate with perfect CSI.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    rivals = ["printed", "tdma", "ofdma", "ofdma_feedback"]
    scattered = ris.Scenario(kappa_db=-np.inf, optimizer="best")
    rates = ris.simulate(
        scattered, rivals, trials=4, seed=p.seed, metrics=["rate", "rate_perfect"]
    ).sel(stat="mean")
    shares = 100 * (rates["rate"] / rates["rate_perfect"]).values
    book.table(
        ["", "share in %"],
        zip(map(book.words, rivals), shares, strict=True),
        "Share of the rate with perfect CSI, always at the paper's sizes",
        within=0.5,
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
if not any(x.fresh for x in (snr, rate, ber, kappa)):
    means = snr.data.sel(stat="mean")
    ours, tdma, ofdma, _ = book.db(
        means["cir_nmse"].sel(antennas=20, elements=64, snr_db=10)
    )
    cfo, rates = book.db(means["cfo_nmse"]), rate.data.sel(stat="mean")
    grid = search.data["rate_perfect"].sel(
        stat="mean", scheme="printed", optimizer="elementwise"
    )
    stored = ber.data["ber_perfect"].sel(scheme="tdma", stat="mean", ebn0_db=-34)
    book.quoted(
        {
            "NMSE of −10 dB": ours,
            "6 dB better": ofdma - ours,
            "7 dB worse": ours - tdma,
            "within 2.5 dB of each other": cfo[0] - cfo[1] - book.db(4),
            "within 0.02%": 100 * abs(1 - rates["rate"].sel(scheme="printed") / grid),
            "loses under 0.01%": 100
            * (1 - rates["rate"] / rates["rate_perfect"]).sel(elements=64),
            "the method by 6 dB": book.db(4),
            "add 48 dB": book.db(ber.data["array_gain"].sel(stat="mean").mean()),
            "is 47.8 dB": book.db(array_gain),
            "about 10% below": 100 * (1 - by_hand / stored),
            "more than 97%": shares,
        }
    )
