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
# # Appendix: how we read the paper
#
# **Where is the paper unclear or wrong, what did we choose, and does it matter?**
#
# The book rests on a manuscript's text, without its curves or its code, and the published text may differ. So we test what
# it says, and never claim that a curve matches.
#
# The book follows the most literal *reading* of that text: the waveform as printed, and a first tap whose phase
# follows from the geometry. It adds the two repairs of chapter 4: [the true lag](04_proposed.ipynb#the-cfo-from-one-pair-of-samples) in (14), and [a ridge](04_proposed.ipynb#the-repair-a-ridge) in (16). **We chose the ridge, that it spares the first tap, the other
# forms below, the rows of the table of our choices, the verdicts' rules and the PGM's stopping rules after seeing results.** They show what can give
# the paper's curves, and not what its authors ran. Beyond the paper, these too were chosen after seeing results:
#
# - In [chapter 12](12_less_training.ipynb#angular-domain-estimation): the thresholds and iteration counts of `angular`, which were set on the street that it shows.
# - In [chapter 13](13_moving.ipynb): each scheme's best timing, and the travelling pilot with its number of rounds.
# - In [chapter 14](14_what_to_build.ipynb): the site, the order of the steps, the choices that are varied, and the timing.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
trials = 30
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
from dataclasses import replace

import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(globals(), "trials seed", defaults={"trials": 30})
s, rng = p.scenario, np.random.default_rng(p.seed)
rotated = ris.get_scheme("rotated")
g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.45, 0.45, s.users)

# %% [markdown]
# ## Three other forms of the method
#
# The paper's text asks for both [kinds of prefix](04_proposed.ipynb#two-kinds-of-prefix). The pair (11)-(12) needs a copy of the block's start, which is how the paper defines its prefix.
# Its signal model (1) is circular, and that needs a copy of the end. No waveform has both, so the authors may have simulated something other than the printed one. We try three candidates.
#
# | In the figures | Scheme | What it is |
# |---|---|---|
# | Circular model | `circular` | The paper's equations, with the body from (1) and the early sample from (12). No transmitter can send it, but a simulation can. |
# | Rotated frame | `rotated` | The staircase rolled back by one slot, behind a standard prefix. The leader is then alone in the last slot, and samples $-1$ and $N-1$ form the pair. It is a real waveform that obeys (1). |
# | Solved slot by slot | `printed_slots` | The printed waveform without a ridge, with every slot of an active user taken as periodic. That is untrue at the slots' edges, so the scattered taps leak. |

# %%
noise_free = ris.receive(rotated.frame(s), g, cfo)
found = rotated.estimate(noise_free, s)
book.check(
    "The rotated frame's estimate without noise, and the channel", found.g, g, 1e-6
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
forms = book.Run(book.load("other_forms"))
trials_of = forms.data["cir_nmse_trials"].sel(snr_db=10)

fig, (left, right) = book.figure(1, 2, 3.8)
book.curves(left, forms, "cir_nmse", "snr_db", "median")
left.set_title("Median")
for name in ("printed", "circular", "rotated"):
    ranked = np.sort(trials_of.sel(scheme=name).dropna("trial"))
    above = 1 - np.arange(len(ranked)) / len(ranked)
    right.semilogy(book.db(ranked), above, **book.style(name) | {"marker": ""})
right.set(xlabel="Channel NMSE of a trial (dB)", ylabel="Share of trials above it")
right.set_title("At an SNR of 10 dB")
book.show(
    fig,
    "Plot A.1. The channel error of each form.",
    "On the left, two curves level off and three keep falling. On the right, two of three distributions have a long tail.",
    forms,
    finding="The circular model and the rotated frame have no floor, but a few of their trials lie far above the rest.",
)

# %% [markdown]
# That *heavy tail* comes from the circular matrix, which is nearly singular at some differences between the CFOs. With two
# users and $L=32$ it is exactly singular when their CFOs are equal, and the noise amplification grows as one over the
# squared difference. So its mean is infinite, and these two forms are better judged by medians. The rotated frame's longer
# lag also measures the CFO better, but has a range of exactly $\pm0.5$: now and then an offset near the edge wraps.
#
# ## The table of our choices
#
# A finding is only as good as the choices behind it. So each row of the table changes one of ours, and its columns are what the first page quotes.
#
# | Row | The book | The row |
# |---|---|---|
# | The ridge on all taps | [The ridge spares the first tap](04_proposed.ipynb#the-ridge-must-spare-the-first-tap). | Every tap gets the same. |
# | A ridge from κ | The receiver does not know κ. | Each tap's ridge is the noise over its own mean power. |
# | Circular prefix, Rotated frame | The prefix as printed. | The two frames above. Here they keep the ridge. |
# | Roots 1, 9, 17 | The paper names no Zadoff-Chu roots. Ours are 1, 3 and 5. | The method gets these. |
# | Random first tap | The paper calls it deterministic, and gives no phase. Ours follows from the geometry. | It is drawn for each path. |
# | Off the mirror direction | The paper's positions, at which a flat mirror is the best surface. | The base station stands on the surface's normal. |
# | Hadamard patterns | DFT patterns, which the paper names only for OFDMA. | Patterns of ±1. |
# | SNR of all paths | The paper defines no SNR. Ours is one path's power over the noise. | It counts all $R+1$ paths, so there is 18 dB more noise. |
# | Timing offsets | All users are on time. | [Each is late by up to two samples](04_proposed.ipynb#timing-offsets). |
# | TDMA with a prefix | Its first period serves as one. | It also sends the method's. |
# | OFDMA, multi-user LS | The estimator (6), for one user at a time. | All users are solved together, as in (16). |
# | OFDMA with feedback | The base station corrects the CFOs. | The users retune after the CFO stage. |
# | The flat mirror last | The paper gives no order of the patterns. Ours starts with all ones, which is a flat mirror. | That pattern comes last, when a CFO error has turned it most. |
# | Four at once | | The circular prefix, those roots, a random first tap, and TDMA's prefix. |
#
# The errors are NMSEs in dB, at an SNR of 10 dB. The BERs are at an Eb/N0 of 18 dB after combining. *Ignored* is OFDMA that ignores CFOs of 1%, and its rate is a share of that with perfect CSI.
# *No ridge* is the method with the plain inverse (16). That column and the CFO errors are medians, and all others are means. A dot stands for the value of the first row.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
choices, over_snr = book.load("choices"), book.load("choices_over_snr")
ignored = book.load("choices_cfo_ignored")


def decibels(errors: object) -> list[str]:
    return [f"{x:z.1f}" for x in book.db(errors)]


def bit_errors(bers: object) -> list[str]:
    return [
        f"{x:.2f}" if x > 0.01 else f"{x:.0e}".replace("e-0", "e−") for x in bers.values
    ]


for antennas in (20, 100):
    means = choices.sel(antennas=antennas, elements=64, stat="mean")
    medians = over_snr.sel(antennas=antennas, stat="median")
    ignoring = ignored.sel(antennas=antennas, stat="mean").squeeze("scheme")
    columns = {
        "Ignored: error": decibels(ignoring["channel_error"]),
        "its rate": [f"{x:.1%}" for x in ignoring["rate_kept"].values],
        "its BER": bit_errors(ignoring["wrong_bits"]),
        "No ridge: error": decibels(
            medians["channel_error"].sel(scheme="no ridge", snr_db=10)
        ),
        "Method: error": decibels(means["channel_error"].sel(scheme="printed")),
        "TDMA's": decibels(means["channel_error"].sel(scheme="tdma")),
        "OFDMA's": decibels(means["channel_error"].sel(scheme="ofdma")),
        "Method: BER": bit_errors(means["wrong_bits"].sel(scheme="printed")),
        "TDMA's BER": bit_errors(means["wrong_bits"].sel(scheme="tdma")),
        "CFO error": decibels(medians["cfo_error"].sel(scheme="printed", snr_db=10)),
        "at 30 dB": decibels(medians["cfo_error"].sel(scheme="printed", snr_db=30)),
    }
    dotted = [
        [first, *("·" if x == first else x for x in rest)]
        for first, *rest in columns.values()
    ]
    book.table(
        ["", *columns],
        zip(choices.case.values, *dotted, strict=True),
        f"M = {antennas} and R = 64, from {choices.trials} stored trials; {ignored.trials} where the CFO is ignored, and {over_snr.trials} for the medians",
        is_stored=True,
    )

# %% [markdown]
# **The ridge** is needed only for the printed prefix. On the other two frames, the plain inverse works.
#
# **The gap to TDMA** widens from 20 to 100 antennas in every row. But its size is ours. At 20 antennas, the rotated frame has none. With all four choices of the last row, it is under 2 dB at both sizes, so a simulation like that could give the paper's curves.
#
# **The lead over OFDMA** comes from OFDMA's estimator, and not from its pilots. We repair the method's solve, so the baseline deserves the same care. That takes one line:

# %%
joint = replace(
    ris.get_scheme("ofdma"), name="joint", estimate_channel=ris.least_squares
)

three = ris.simulate(
    s, ["printed", "ofdma", joint], None, p.trials, p.seed, progress=False
)
for name in three.scheme.values:
    median = three["cir_nmse"].sel(scheme=name, stat="median")
    print(f"{name}: a median NMSE of {book.db(median):.0f} dB")

# %% [markdown]
# **The low BERs** of the method and of TDMA rest on the mirror geometry, and on the order of the patterns. With both, the data's channel is that of block 0, which a CFO error has had no time to turn.
# Far off the mirror direction, with a random first tap or with the flat mirror last, the estimate of that channel comes from later blocks, and is turned as a whole. A receiver that [tracks the phase](13_moving.ipynb#tracking-the-phase) takes that angle off:

# %%
off_mirror = {"bs_y_m": 0, "ebn0_db": -30, "pgm_tolerance": 1e-5}
sweep = {"tracking": [False, True]}
bers = ris.simulate(
    off_mirror,
    ["printed", "tdma"],
    sweep,
    p.trials,
    p.seed,
    metrics="ber",
    progress=False,
)["ber"].sel(stat="mean")
rows = [
    (book.words(x), *(f"{ber:.3f}" for ber in bers.sel(scheme=x).values))
    for x in bers.scheme.values
]
book.table(
    ["", "not tracked", "tracked"],
    rows,
    "The BER off the mirror direction",
    within=0.01,
)

# %% [markdown]
# A small surface also parts the two. At $R=16$ and $M=20$, in the first row's setting, the method has 8 times TDMA's BER.
#
# ## Every other departure
#
# | In the paper | In this book | Shown in |
# |---|---|---|
# | The users are quasi-synchronous. | They are on time, except in one section and one row of the table. | [4: Timing offsets](04_proposed.ipynb#timing-offsets) |
# | (23) to (30) have the factor $P/N$, and the responses of a unitary DFT. | $P/N = 1$, and responses of the mean power 1. So a subcarrier has the SNR of the pilots. | [6: The problem](06_pgm.ipynb#the-problem) |
# | Users and base station sit at mirror angles. | Kept for the paper's figures. We also test off the mirror direction. | [6: The mirror geometry](06_pgm.ipynb#the-mirror-geometry) |
# | The benchmark is an $R$-dimensional grid search. | Exhaustive for small $R$, and element by element for large $R$. | [6: Against grid search](06_pgm.ipynb#against-grid-search) |
# | (P1) takes a logarithm for each antenna. | We optimize (P1), and report the rate after maximum-ratio combining beside it. | [6: The mirror geometry](06_pgm.ipynb#the-mirror-geometry) |
# | (17) averages the solves of the first $t$ slots. | One solve, over all slots. | [4: Averaging over slots](04_proposed.ipynb#averaging-over-slots) |
# | Every figure averages 5000 trials. | The rates average 500, since they vary little. | [7: Many trials](07_results.ipynb#many-trials) |
# | The overhead leaves out prefixes. | We give it with and without. | [5: Pilot overhead](05_complexity.ipynb#pilot-overhead) |
#
# | Left open | In this book | Shown in |
# |---|---|---|
# | The use of the path loss | A link budget only. Every path has unit power, unless `transmit_dbm` is set. | [1: The link budget](01_system_model.ipynb#the-link-budget) |
# | The size of TDMA's CFOs | The same hertz as for the others. Fig. 7 also shows half as many, and its verdicts take those. | [7: CFO error](07_results.ipynb#cfo-error) |
# | The CFO distribution of Fig. 2 | Gaussian. Its NMSE is not divided by $K$. | [2: The error against the CFO variance](02_cfo_impact.ipynb#the-error-against-the-cfo-variance) |
# | The pattern of OFDMA's CFO stage, which the paper holds constant | One user sends two periods under each of the $R+1$ patterns. | [3: The OFDMA baseline](03_tdma.ipynb#the-ofdma-baseline) |
# | $M$ and $R$ in most figures | 20 and 100; 16 and 64, or 4 to 64 for the rates. | [7: Results](07_results.ipynb) |
# | When the PGM stops | At a relative gain of $10^{-5}$; `ris.simulate` goes on to $10^{-9}$ by default. The verdicts name their own. | [6: Exercises](06_pgm.ipynb#exercises) |
# | The speed at which an estimate is outdated | 30 m/s, at a bandwidth of 10 MHz, with phase tracking. | [13: The claim of the paper](13_moving.ipynb#the-claim-of-the-paper) |
# | The receiver, $E_b/N_0$, and the CFO in the data | Maximum-ratio combining; per path; none, as if the users had retuned. Otherwise their subcarriers [leak into each other](03_tdma.ipynb#the-ofdma-baseline). | [7: Bit errors](07_results.ipynb#bit-errors) |
#
# | A misprint in the paper | In this book | Shown in |
# |---|---|---|
# | $\boldsymbol\Phi^\mathsf{H}\boldsymbol\Phi = \boldsymbol I$ | $(R+1)\boldsymbol I$ | [1: Training with patterns](01_system_model.ipynb#training-with-patterns) |
# | (2) and (3) have no $\sqrt N$. | They have it. | [1: The received subcarriers](01_system_model.ipynb#the-received-subcarriers) |
# | The first row of $\boldsymbol\Pi$ | Its first column | [2: The four parts of the error](02_cfo_impact.ipynb#the-four-parts-of-the-error) |
# | A TDMA slot spans $2N_\text{T}$ indices. | $N_\text{T}$ | [3: The frame](03_tdma.ipynb#the-frame) |
# | The two $K_\text{max}$ are attributed both ways round. | OFDMA serves twice as many users. | [3: The cost](03_tdma.ipynb#the-cost) |
# | (10) can have a negative number of zeros, and $K$ must divide $R+1$. | Modulo $N$, and any $R\ge K-1$. | [4: The staircase](04_proposed.ipynb#the-staircase) |
# | (14) divides by $L$. | By the lag, $L_\text{CP}$. | [4: The CFO from one pair of samples](04_proposed.ipynb#the-cfo-from-one-pair-of-samples) |
# | (30) has the conjugate channel outside the sums. | Inside, as in (29). | [6: Checking the gradient](06_pgm.ipynb#checking-the-gradient) |
# | $\eta_\text{g}$ lacks a minus sign, and has $1/(MK)$ without a sum. | The mean over users and antennas. Taken literally it is smaller by $MK$, which changes no gap. | [7: One trial](07_results.ipynb#one-trial-from-the-pilots-to-the-bits) |

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
errors_db = book.db(choices["channel_error"].sel(elements=64, stat="mean"))
gaps = errors_db[:, 0] - errors_db[:, 1]  # gaps[row, antennas]
assert (gaps[:, 1] > gaps[:, 0]).all() and gaps[4, 0] < 0
small = choices["wrong_bits"].sel(antennas=20, elements=16, stat="mean")[0]
book.quoted(
    {
        "18 dB more noise": book.db(s.paths),
        "CFOs of 1%": 100 * np.sqrt(book.setting(ignored.isel(case=0), "cfo_variance")),
        "under 2 dB at both": gaps[-1],
        "has 8 times": small[0] / small[1],
    }
)
