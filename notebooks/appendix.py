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
# follows from the geometry. It adds the two repairs of chapter 4: [the true lag](04_proposed.ipynb#the-cfo-from-one-pair-of-samples) in (14), and [a ridge](04_proposed.ipynb#the-repair-a-ridge) in (16). **We chose the ridge, the other
# readings below, the verdicts' rules and the PGM's stopping rules after seeing results.** They show what can give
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
import numpy as np
import xarray as xr

try:
    import ris_book as book
    import ris_lib as ris
    from ris_book.verdicts import tables
    from ris_book.verdicts.judging import RULES
    from ris_book.verdicts.readings import Reading
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(globals(), "trials seed", defaults={"trials": 30})
s, rng = p.scenario, np.random.default_rng(p.seed)
rotated = ris.get_scheme("rotated")
g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.45, 0.45, s.users)


def stored(name: str, stat: str = "median") -> xr.DataArray:
    """A study's channel NMSE in dB."""
    return 10 * np.log10(book.results(name, p).data["cir_nmse"].sel(stat=stat))


# %% [markdown]
# ## Three other forms of the method
#
# The paper's text asks for both [kinds of prefix](04_proposed.ipynb#two-kinds-of-prefix). The pair (11)-(12) needs a copy of the block's start, which is how the paper defines its prefix.
# Its signal model (1) is circular, and that needs a copy of the end. No waveform has both, so the authors may have simulated something other than the printed one. We try three candidates.
#
# | In the figures | Scheme | What it is |
# |---|---|---|
# | Circular model | `proposed` | The paper's equations, with the body from (1) and the early sample from (12). No transmitter can send it, but a simulation can. |
# | Rotated frame | `rotated` | The staircase rolled back by one slot, behind a standard prefix. The leader is then alone in the last slot, and samples $-1$ and $N-1$ form the pair. It is a real waveform that obeys (1). |
# | Solved slot by slot | `printed_slots` | The printed waveform without a ridge, with every slot of an active user taken as periodic. That is untrue at the slots' edges, so the scattered taps leak. |

# %%
noise_free = ris.receive(rotated.frame(s), g, cfo)
found = rotated.estimate(noise_free, s)
book.check(
    "The rotated frame's estimate without noise, and the channel", found.g, g, 1e-6
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
forms = ["printed", "printed_slots", "proposed", "rotated", "tdma"]
snrs = {"snr_db": [0, 10, 20, 30]}
compared = ris.simulate(s, forms, snrs, p.trials, p.seed, progress=False)
readings = book.results("readings_snr", p).data
trials_of = readings["cir_nmse_trials"].sel(
    first_tap="geometric", antennas=20, elements=64, snr_db=10
)

fig, (left, right) = book.figure(1, 2, 3.8)
book.curves(left, compared, "cir_nmse", "snr_db", "median")
left.set_title(f"Median of {p.trials} trials")
for name in ("printed", "proposed", "rotated"):
    ranked = np.sort(trials_of.sel(scheme=name).dropna("trial"))
    above = 1 - np.arange(len(ranked)) / len(ranked)
    right.semilogy(book.db(ranked), above, **book.style(name) | {"marker": ""})
right.set(xlabel="Channel NMSE of a trial (dB)", ylabel="Share of trials above it")
right.set_title(f"{readings.trials} trials at an SNR of 10 dB")
book.show(
    fig,
    "Plot A.1. The channel error of each form.",
    "On the left, two curves level off and three keep falling. On the right, two of three distributions have a long tail.",
    finding="The circular model and the rotated frame have no floor, but a few of their trials lie far above the rest.",
)

# %% [markdown]
# That *heavy tail* comes from the circular matrix, which is nearly singular at some differences between the CFOs. With two
# users and $L=32$ it is exactly singular when their CFOs are equal, and the noise amplification grows as one over the
# squared difference. So its mean is infinite, and these two forms are better judged by medians. The rotated frame's longer
# lag also measures the CFO better, but has a range of exactly $\pm0.5$: now and then an offset near the edge wraps.
#
# ## The other readings
#
# The paper calls the first tap deterministic, and gives no phase for it. The book takes it from the geometry. It could also be
# *random*, drawn for each path and trial. That matters, since with geometric phases the line of sight adds up in block 0, where a
# CFO has done no harm yet. This shelters TDMA most. Two first taps, each with the printed waveform, the circular model or the rotated frame, make six readings.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
medians = xr.concat(
    [
        stored("readings_snr").sel(snr_db=10, drop=True),
        stored("large_surface").expand_dims(elements=[256]),
    ],
    "elements",
    join="inner",
)
gaps = (medians - medians.sel(scheme="tdma")).sel(antennas=100)
fig, axes = book.figure(1, 2, 3.3, sharey=True)
for ax, tap in zip(axes, ("geometric", "random"), strict=True):
    ax.axhspan(0, 3, color="#e4f1e4", label="close to TDMA")
    for name in ("printed", "proposed", "rotated"):
        gap = gaps.sel(scheme=name, first_tap=tap)
        ax.plot(
            gap.elements.astype(str), gap, label=book.words(name), **book.style(name)
        )
    ax.set(
        xlabel="RIS elements R",
        ylabel="Gap to TDMA (dB)",
        title=f"{tap.capitalize()} tap",
    )
    ax.label_outer()
book.show(
    fig,
    "Plot A.2. The gap in median channel error, at M = 100 and an SNR of 10 dB. Only the rotated frame with the random tap comes within 3 dB of TDMA.",
    "Two panels of three lines. Only one line, on the right, enters the shaded band.",
    readings.trials,
)
tables.show_matrix()

# %% [markdown]
# No reading explains more than the book's own. The table uses the rules of [the verdict page](../book/verdicts.md), each without any change.
# With the random tap, the BERs are compared with [phase tracking](13_moving.ipynb#tracking-the-phase), since no link works there without it.
#
# Only the printed waveform has the three regions of Fig. 12. In the circular model, least squares makes the same error whatever the shape
# of the channel. It does show three regions if (14) divides by $L$: the wrong CFO then spoils every block but block 0, which holds the line of sight.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=3.4)
by_reading = book.results("readings_kappa", p).data.sel(first_tap="geometric")
book.curves(
    ax, by_reading, "cir_nmse", "kappa_db", "median", scheme=["printed", "proposed"]
)
book.curves(
    ax, book.results("kappa_other_receivers", p), "cir_nmse", "kappa_db", "median"
)
book.show(
    fig,
    "Plot A.3. The median channel error at M = 100. The circular model is flat unless (14) divides by L, and the slot-by-slot solve never levels off.",
    "The paper's method falls across the flat line of the circular model. The other two curves start higher and fall further.",
    "300 to 1000 trials a point",
)

# %% [markdown]
# ## Smaller choices
#
# **The roots, and TDMA's prefix.** The paper asks for appropriate Zadoff-Chu roots, and names none. Four other sets move its method
# by at most 0.4 dB, and gain the circular model up to 1.7 dB. Our TDMA sends no prefix, since its first period serves as one. A prefix would
# lengthen its frame and cost it up to 1.7 dB, so ours is the stronger rival. Do these two choices close the gap, where it is smallest?

# %% jupyter={"source_hidden": true} tags=["hide-input"]
large = stored("roots_on_large_surface")
closing = {
    (book.words(name), roots): [
        large.sel(scheme=name + step) - large.sel(scheme=rival)
        for rival in ("tdma", "tdma, with a prefix")
    ]
    for name in ("printed", "proposed")
    for roots, step in (("1, 3, 5", ""), ("1, 9, 17", ", step 4"))
}
book.table(
    ["", "Roots", "to our TDMA", "to TDMA with a prefix"],
    [(*case, *map(float, values)) for case, values in closing.items()],
    "Median gap in dB at M = 100 and R = 256, with the random tap, from 500 trials",
)

# %% [markdown]
# For the circular model, either choice brings the gap under 3 dB. The printed waveform stays more than 6 dB away.
#
# **OFDMA's CFO stage.** Our users take turns to send two periods, one user for each RIS pattern. The paper holds the pattern constant and
# does not say which. With all ones, plain OFDMA changes by under 1 dB. But in the mirror geometry that is the best surface, and OFDMA with feedback then
# beats even TDMA. That moves no verdict.
#
# **The SNR.** The paper does not define it. Ours is the power of one path over the noise. If it counts all paths together, an SNR of 10 dB
# leaves −8 dB per path, and every scheme's median NMSE is over −4 dB. The noise then hides the method's floor, and [one verdict](../book/verdicts.md#section-vii-the-numerical-results) changes.
#
# ## Every other departure
#
# | In the paper | In this book | Shown in |
# |---|---|---|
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
# | The size of TDMA's CFOs | The same hertz as for the others. Only Fig. 7 and its verdicts take half as many. | [7: CFO error](07_results.ipynb#cfo-error) |
# | The RIS patterns | Columns of the DFT matrix. | [1: Training with patterns](01_system_model.ipynb#training-with-patterns) |
# | The CFO distribution of Fig. 2 | Gaussian. Its NMSE is not divided by $K$. | [2: The error against the CFO variance](02_cfo_impact.ipynb#the-error-against-the-cfo-variance) |
# | Who corrects OFDMA's CFOs | The base station. The figures also show the users doing it. | [3: The OFDMA baseline](03_tdma.ipynb#the-ofdma-baseline) |
# | $M$ and $R$ in most figures | 20 and 100; 16 and 64, or 4 to 64 for the rates. | [7: Results](07_results.ipynb) |
# | When the PGM stops | At a relative gain of $10^{-5}$; `ris.simulate` goes on to $10^{-9}$ by default. The verdicts name their own. | [6: Exercises](06_pgm.ipynb#exercises) |
# | The speed at which an estimate is outdated | 30 m/s, at a bandwidth of 10 MHz, with phase tracking. | [13: The claim of the paper](13_moving.ipynb#the-claim-of-the-paper) |
# | The receiver, $E_b/N_0$, and the CFO in the data | Maximum-ratio combining; per path; none. | [7: Bit errors](07_results.ipynb#bit-errors) |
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
choices = stored("roots_and_baselines")


def gain(name: str) -> xr.DataArray:
    others = [x for x in choices.scheme.values if x.startswith(f"{name}, ")]
    return choices.sel(scheme=name) - choices.sel(scheme=others)


scores = [
    sum(rule.test(Reading(name, tap)).holds for rule in RULES.values())
    for name in ("printed", "proposed", "rotated")
    for tap in ("geometric", "random")
]
assert scores[0] == max(scores)
one_pattern = choices.sel(
    scheme=["ofdma_feedback, one pattern", "tdma"], first_tap="geometric"
)
assert one_pattern[0] < one_pattern[1]
assert (gaps.sel(scheme=["printed", "proposed"]) > 3).all()
_, _, circular_gaps, spread_gaps = list(closing.values())
book.quoted(
    {
        "within 3 dB of TDMA": gaps.sel(scheme="rotated", first_tap="random").min(),
        "by at most 0.4 dB": abs(gain("printed")),
        "model up to 1.7 dB": gain("proposed").max(),
        "cost it up to 1.7 dB": -gain("tdma").min(),
        "gap under 3 dB": [circular_gaps[1], spread_gaps[0]],
        "more than 6 dB away": list(closing.values())[:2],
        "changes by under 1 dB": abs(gain("ofdma")),
        "leaves −8 dB": 10 - book.db(s.paths),
        "is over −4 dB": stored("snr_of_all_paths"),
    }
)
