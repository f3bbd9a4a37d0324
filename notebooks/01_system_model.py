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
# # 1. System model
#
# **What does a base station receive when several users, each with its own frequency error, reach
# it over a reflecting surface?**
#
# A wall between a phone and its base station can take away nearly all of the signal. A
# *reconfigurable intelligent surface* (RIS) is a panel that steers the wave around the wall, with no
# amplifier and no receiver of its own. To steer it, the base station must first measure the channel,
# and a small error in each phone's frequency spoils that measurement. This chapter builds the model of
# both, after section II of the paper.
#
# You need complex baseband signals, the DFT, OFDM with a cyclic prefix, least squares, and some NumPy.
# You need not know anything about surfaces. [Further reading](../book/bibliography.md) lists
# introductions, and the [notation page](../book/notation.md) has every symbol and a glossary.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3  # K
antennas = 20  # M
elements = 64  # R
taps = 32  # L
snr_db = 10
kappa_db = 4
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(
    globals(), "users antennas elements taps snr_db kappa_db seed", defaults={}
)
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## How to read the code
#
# Chapters 1 to 7 build up one file, [`paper.py`](../ris_lib/paper.py), which holds the whole paper in plain NumPy. Each chapter writes out its own step, and checks it against that file,
# which the code calls `paper`. What an earlier chapter has derived, a later one takes from there.
#
# In the code, `K`, `M`, `R`, `L` and `N` are the sizes, `s` holds the other settings, `p` the trial count and the seed, and `rng` draws random numbers. `ris` is the library, whose fast engine runs many trials.
# `book.check` stops the notebook unless two results agree, and `book.db` converts a power to decibels.
#
# Every chapter has a folded cell of parameters at its top. Change them in JupyterLab, or [pass them to papermill](../book/batch.md). The text describes the defaults, and a mark beside each output says so once you have changed one.
#
# ## The scene
#
# In the *uplink*, $K$ users send to a base station with $M$ antennas. The surface has $R$ small *elements*. Element $r$
# reflects the wave that hits it, multiplied by a coefficient $\phi_r$ of modulus 1, whose phase a
# controller sets.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show(
    book.drawings.system(),
    "Fig. 1 of the paper, our redrawing. Each user reaches each antenna over R + 1 paths: one direct, and one for each element. This book numbers its own figures as plots.",
    "Three users send to a base station, directly and over a grid of reflecting elements.",
)

# %% [markdown]
# One element reflects very little, so the gain must come from adding many. Each path arrives with a
# phase of its own. Left alone, they add like the steps of a random walk, to a mean power of $R$. If
# each element undoes the phase of its path, the *amplitudes* add, and the power is $R^2$. This is *passive beamforming*.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
arrows = np.exp(2j * np.pi * np.random.default_rng(3).random(16))
fig, ax = book.figure(height=2.6)
for steps, label in (
    (arrows, "phases left alone"),
    (abs(arrows) + 0j, "phases aligned"),
):
    walk = np.r_[0, steps.cumsum()]
    ax.plot(walk.real, walk.imag, marker=".", label=label)
ax.set(xlabel="In phase", ylabel="Quadrature", aspect="equal")
book.show(
    fig,
    "Plot 1.1. Sixteen reflections of equal strength, added tip to tail. The received amplitude is the distance from the origin to the last point.",
    "One line wanders near the origin. The other runs straight to 16.",
)

# %% [markdown]
# With 64 elements, aligning the phases gains 18 dB. But it needs the *cascaded channel*, from the user over *each* element to the antenna, and the elements cannot measure anything.
# The base station must work out this *channel state information* (CSI) from its own samples. That
# is the estimation problem of this book.
#
# ## Where a CFO comes from
#
# Every radio derives its carrier from a quartz crystal, which is off by some parts per million (ppm).
# At a carrier of 2 GHz, an error of 10 ppm is 20 kHz. The difference between a user's carrier and the
# base station's is that user's *carrier frequency offset* (CFO). It makes the phase of the received
# signal rotate steadily.
#
# We count a CFO in *subcarrier spacings*. An OFDM block of $N$ samples has $N$ subcarriers, and their spacing is the sample rate over $N$. A CFO of $\epsilon$ spacings multiplies sample
# $t$ by $e^{j2\pi\epsilon t/N}$. The paper's block has $N=96$.

# %%
offset_hz = 10e-6 * s.carrier_hz  # 10 ppm
spacing_hz = s.bandwidth_hz / N  # the sample rate of 10 MHz is our own example
epsilon = offset_hz / spacing_hz
print(f"{offset_hz:.0f} Hz over a spacing of {spacing_hz:.0f} Hz: ε = {epsilon:.2f}")

# %% [markdown]
# The paper draws each user's $\epsilon_k$ between $-0.5$ and $0.5$. The antennas share one oscillator,
# so all of them see the same $\epsilon_k$.
#
# ## Geometry and channel
#
# A *path* is the direct channel or one element's cascaded channel. From user $k$ to antenna $m$, it is an impulse response $g_{k,m,r}(l)$ with $L$ *taps*, one for
# each delay $l$ in samples. Path $r=0$ is the direct one, and each path has a mean power of 1.
#
# Tap 0 is the *line of sight*. It is fixed, and its phase follows from the length of the path. The
# other taps come from *scattering*, and are independent complex Gaussian numbers. The power of tap 0
# over that of all the others is the *Rician factor* $\kappa$, so tap 0 has the share $\kappa/(1+\kappa)$.

# %%
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db)  # g[user, antenna, path, tap]
one_path = g[0, 0, 1]  # user 1, antenna 1, element 1; Python counts from 0
print(f"{len(one_path)} taps; the first has the power {abs(one_path[0]) ** 2:.2f}")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show(
    book.drawings.geometry(s),
    "Fig. 6 of the paper, our redrawing. The scene, and the RIS from the front.",
    "A three-dimensional view of users, RIS and base station, and a front view of the grid of elements.",
    finding="The users and the base station lie 283 m from the RIS, at 45° on either side of its normal. At this scale the users merge into one dot.",
)

# %% [markdown]
# The two sides sit at mirror angles, so the lines of sight over all elements are about equally long.
# This is specular reflection, and we call it the *mirror geometry*. A flat mirror, with all $\phi_r = 1$, is then already close to the
# best surface.
#
# ## Training with patterns
#
# To learn the channel, the users send known samples, called *pilots*. The *training frame* has $R+1$ *blocks* of them, each one OFDM symbol. During block $b$ the surface holds one reflection *pattern* of coefficients $\phi_{r,b}$, with
# $\phi_{0,b}=1$ for the direct path. The antenna cannot tell the paths apart, and sees only their sum, the *effective channel*:
#
# $$
# \bar g_{k,m,b}(l) = \sum_{r=0}^{R} g_{k,m,r}(l)\,\phi_{r,b} .
# $$
#
# With $R+1$ different sums, the $R+1$ paths can be solved for. We take
# $\phi_{r,b} = e^{-j2\pi rb/(R+1)}$, so that the matrix $\boldsymbol\Phi$ of all patterns is a DFT. Its
# columns are orthogonal: $\boldsymbol\Phi^\mathsf{H}\boldsymbol\Phi = (R+1)\boldsymbol I$, where the
# paper writes $\boldsymbol I$. So its inverse is $\boldsymbol\Phi^\mathsf{H}/(R+1)$.

# %%
Phi = np.zeros((R + 1, R + 1), complex)  # Phi[path, block]
g_bar = np.zeros((R + 1, L), complex)  # user 1 at antenna 1: g_bar[block, tap]
for b in range(R + 1):
    for r in range(R + 1):
        Phi[r, b] = np.exp(-2j * np.pi * r * b / (R + 1))
        g_bar[b] += g[0, 0, r] * Phi[r, b]
book.check("These patterns and paper.py's", Phi, paper.dft_patterns(R))

Phi_inverse = Phi.conj().T / (R + 1)
book.check("The sums with Φ undone, and the paths", g_bar.T @ Phi_inverse, g[0, 0].T)

# %% [markdown]
# ## The line of sight lands in block 0
#
# In the mirror geometry, tap 0 has about the same value $a$ on every element. Over the elements, its sum in
# block $b$ is then $a\sum_{r=1}^R e^{-j2\pi rb/(R+1)}$. For $b=0$ all terms are equal, and give $Ra$. For
# any other $b$ they go around the circle, and cancel except for $-a$. The scattered taps are independent from path to path, so they
# have the same power in every block.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=3)
power = abs(np.tensordot(g, Phi, axes=(2, 0))) ** 2  # (user, antenna, tap, block)
parts = {"line of sight": power[:, :, :1], "scattered taps": power[:, :, 1:]}
for label, part in (parts if L > 1 else {"the only tap": power}).items():
    ax.plot(book.db(part.sum(axis=2).mean(axis=(0, 1)) + 1e-3), marker=".", label=label)
ax.set(xlabel="Block b", ylabel="Power over one path (dB)")
book.show(
    fig,
    "Plot 1.2. The power of the effective channel in each block.",
    "The line of sight has one tall peak at block 0. The scattered power is flat.",
    finding="Nearly all of the line of sight arrives in block 0. What remains of it elsewhere is about as strong as one or two paths.",
)

# %% [markdown]
# So block 0 carries 70% of all the power in the frame. It is also the moment at which a CFO has not
# rotated anything yet. Several results of later chapters follow from this.
#
# ## The received samples
#
# The *body* of a block is $N = KL$ samples $x_{k,b}(u)$. Its last $L_\text{CP} = L+2$ samples are
# copied to the front as a cyclic prefix, so a block starts every $L_\text{s} = N + L_\text{CP}$
# samples. (The paper's method will need [another kind of prefix](04_proposed.ipynb#two-kinds-of-prefix).) Three things happen to the body:
#
# 1. The channel convolves it with $\bar g$. A delayed sample $x(u-l)$ with $u<l$ comes from the
#    prefix, and so equals $x(u-l+N)$. The convolution is therefore circular.
# 2. The CFO rotates its phase. Sample $u$ of block $b$ arrives at time $bL_\text{s}+u$, counted from
#    the end of the first prefix.
# 3. The users add up, together with noise $v$ of power $\sigma^2$.
#
# $$
# y_{m,b}(u) = \sum_{k=1}^{K} e^{j2\pi\epsilon_k (bL_\text{s}+u)/N}\,\tilde y_{k,m,b}(u) + v_{m,b}(u) , \tag{1}
# $$
#
# where $\tilde y$ is the outcome of step 1:
#
# $$
# \tilde y_{k,m,b}(u) = \sum_{l=0}^{L-1} x_{k,b}\big((u-l) \bmod N\big)\, \bar g_{k,m,b}(l) .
# $$
#
# Here is eq. (1) for one user, one antenna and one block, without noise. `paper.receive` knows nothing
# of the equation. It sends the whole stream, prefixes included, through an ordinary convolution.

# %%
symbols = np.exp(0.5j * np.pi * rng.integers(4, size=N))  # QPSK on every subcarrier
x = np.fft.ifft(symbols, norm="ortho")
L_cp, b = s.prefix_length, 1
L_s = N + L_cp

y = np.zeros(N, complex)
for u in range(N):
    for l in range(L):
        y[u] += x[(u - l) % N] * g_bar[b, l]
    y[u] *= np.exp(2j * np.pi * epsilon * (b * L_s + u) / N)

pilots = np.zeros((K, R + 1, N), complex)  # pilots[user, block, sample]
pilots[0] = x  # user 1 sends x in every block, and the others are silent
sent = paper.add_prefix(pilots, L_cp, copied_from="end")
received = paper.receive(rng, sent, L_cp, Phi, g, [epsilon] * K, noise_power=0)
body = received[0, b, L_cp:]  # received[antenna, block, sample] holds the prefixes too
book.check("Eq. (1) and the waveform", y, body)

# %% [markdown]
# ## The received subcarriers
#
# The receiver takes the DFT of each body. Without a CFO, every subcarrier then falls on one bin. A CFO moves
# it off the bins. Move the slider to see the two effects: the subcarrier's phase rotates, and it leaks into
# its neighbours.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("subcarriers", p)

# %% [markdown]
# To put this into an equation, write $s_{k,b}(p)$ for the symbol on subcarrier $p$, and
# $h_{k,m,r}(p) = N^{-1/2}\sum_l g_{k,m,r}(l)e^{-j2\pi pl/N}$ for the frequency response.
#
# 1. The circular convolution multiplies subcarrier $p$ by $\sqrt N\,\bar h_{k,m,b}(p)$, where
#    $\bar h_{k,m,b} = \sum_r h_{k,m,r}\,\phi_{r,b}$.
# 2. The CFO moves that subcarrier to $p+\epsilon_k$, and adds the phase that has built up before the block.
# 3. Bin $n$ of the DFT collects a subcarrier that lies $a = p+\epsilon_k-n$ spacings away with the gain
#
# $$
# f_\text{s}(a) = \frac1N\sum_{u=0}^{N-1} e^{j2\pi au/N} = \frac{\sin \pi a}{N \sin(\pi a/N)}\, e^{j\pi a (N-1)/N} .
# $$
#
# This is the curve in the explorer. Add up the users and the subcarriers, with $w$ the DFT of the noise:
#
# $$
# r_{m,b}(n) = \sqrt N \sum_{k,p} e^{j2\pi\epsilon_k bL_\text{s}/N}\,s_{k,b}(p)\, f_\text{s}(p+\epsilon_k-n)\,\bar h_{k,m,b}(p) + w_{m,b}(n) . \tag{2}
# $$
#
# The paper prints this without the factor $\sqrt N$. With its unitary DFT the factor is needed:


# %%
def f_s(a: float) -> complex:
    return np.mean(np.exp(2j * np.pi * a * np.arange(N) / N))


h_bar = np.fft.fft(g_bar[b], N, norm="ortho")
before_the_block = np.exp(2j * np.pi * epsilon * b * L_s / N)
bins = np.zeros(N, complex)
for n in range(N):
    for q in range(N):  # the subcarrier p of the equation
        bins[n] += symbols[q] * f_s(q + epsilon - n) * h_bar[q]
bins *= np.sqrt(N) * before_the_block
book.check("Eq. (2) and the waveform", bins, np.fft.fft(body, norm="ortho"))

# %% [markdown]
# ## The link budget
#
# The paper does not define its signal-to-noise ratio (SNR). **In this book it is the power received
# over one path at one antenna, while a user sends, over the noise power** $\sigma^2$. We chose this because the paper's [noise analysis](04_proposed.ipynb#how-accurate-is-the-cfo) works per path. All paths together are $R+1$ times as strong,
# and `snr_reference="total"` counts them all.
#
# The simulation gives every path the power 1, so it needs no path loss. It is still worth seeing what
# transmit power an SNR asks for. The paper gives the loss over one element, after
# [Ellingson](../book/bibliography.md):
#
# $$
# \rho_k = \frac{256\pi^2\, d_{k}^2\, d_\text{B}^2}{G_\text{t} G_\text{r}\, \lambda^4 \cos\theta_{k}\cos\theta_\text{B}} .
# $$
#
# Here $d_k$ and $d_\text{B}$ are the distances from the RIS to the user and to the base station, and
# $\theta_k$ and $\theta_\text{B}$ their angles from its normal. The antenna gains are
# $G_\text{t}=G_\text{r}=2$, and the wavelength $\lambda$ is 15 cm. The two distances *multiply*, which
# is why one element reflects so little. The formula is for an element that fills a square of side
# $\lambda/2$; at another `element_spacing`, `ris.path_loss_db` scales it with the area.

# %%
d_user = d_bs = np.hypot(200, 200)
cosines = np.cos(np.pi / 4) ** 2
loss_db = book.db(256 * np.pi**2 * d_user**2 * d_bs**2 / (2 * 2 * 0.15**4 * cosines))
book.check("This path loss and ris_lib's", loss_db, ris.path_loss_db(s)[0])

noise_dbm = -174 + book.db(10e6) + 5  # 10 MHz, and a noise figure of 5 dB
needed_dbm = s.snr_db + noise_dbm + loss_db
print(f"A loss of {loss_db:.0f} dB asks for a transmit power of {needed_dbm:.0f} dBm.")

# %% [markdown]
# A phone sends a fraction of a watt, and 30 dBm is one watt. So read the paper's distances as a
# geometry and not as a deployment. The model also gives the direct path the power of a single element,
# which means that it is heavily blocked. [Chapter 11](11_realistic.ipynb#a-link-budget) gives every path its true gain.
#
# ## What we learned
#
# - An RIS multiplies the number of unknown channels by $R+1$, and training takes one block for each.
# - Eqs. (1) and (2) describe a real waveform exactly, provided that the prefix copies the *end* of
#   the block and that (2) gets its $\sqrt N$.
# - A CFO leaks power between subcarriers. It also rotates each block further than the last, and
#   [the next chapter](02_cfo_impact.ipynb) shows that this rotation does the real damage.
#
# In [`paper.py`](../ris_lib/paper.py), this is `draw_channel`, `dft_patterns` and `receive`.
#
# ## Exercises
#
# **1.** Drop the prefix. Which samples of a block still obey (1)?
#
# <details><summary>Solution</summary>
#
# Sample $u$ depends on the samples sent from $u-L+1$ to $u$. From $u=L-1$ on, all of those lie in the
# same block. The samples before that hold the echo of the previous block.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    bare = paper.receive(rng, pilots, 0, Phi, g, [0] * K, noise_power=0)
    circular = np.fft.ifft(np.fft.fft(x) * np.fft.fft(g_bar[b], N))
    is_right = abs(bare[0, b] - circular) < 1e-9
    print("The first right sample is u =", is_right.argmax())

# %% [markdown]
# **2. Homework: how well must the phases be known?** Take $R$ paths of amplitude 1. The surface aligns
# them, apart from independent errors that are uniform between $-\beta$ and $\beta$.
#
# 1. Show that the mean received power is $R + R(R-1)(\sin\beta/\beta)^2$.
# 2. Check it by simulation for $R=64$ and $\beta$ of 0°, 45°, 90° and 180°.
# 3. Which $\beta$ halves the power? What does that mean for a surface that has only two phases?
#
# <details><summary>Solution</summary>
#
# Call the errors $\theta_r$. The power is $\sum_r\sum_q e^{j(\theta_r-\theta_q)}$. The $R$ terms with
# $r=q$ are 1. In each of the others the two errors are independent, so the mean is
# $\lvert\mathbb E\,e^{j\theta}\rvert^2$. Integrating gives $\mathbb E\,e^{j\theta} = \sin\beta/\beta$.
#
# For large $R$ the power halves where $\sin\beta/\beta = 1/\sqrt2$, at 80°. Rounding to two phases
# leaves errors of up to 90°, and keeps about 41% of the power. So the surface forgives rough phases.
# What it cannot forgive is no knowledge at all: at 180° only $R$ is left.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    rows = []
    for degrees in (0, 45, 80, 90, 180):
        beta = np.radians(degrees)
        errors = rng.uniform(-beta, beta, (4000, 64))
        simulated = np.mean(abs(np.exp(1j * errors).sum(axis=1)) ** 2)
        formula = 64 + 64 * 63 * np.sinc(beta / np.pi) ** 2
        rows.append((degrees, 100 * formula / 64**2, 100 * simulated / 64**2))
    book.table(["β (°)", "formula", "simulated"], rows, "Share of the full power, in %")

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted(
    {
        "gains 18 dB": book.db(R),
        "is 20 kHz": offset_hz / 1e3,
        "283 m": np.linalg.norm(ris.positions(s)[0][0]),
        "carries 70%": 100 * power[..., 0].sum() / power.sum(),
        "at 80°": np.degrees(
            np.interp(-(0.5**0.5), -np.sinc(np.linspace(0, 1)), np.linspace(0, np.pi))
        ),
        "about 41%": rows[3][1],
    }
)
