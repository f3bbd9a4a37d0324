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
# # The experiment notebook
#
# This notebook runs any scenario from the command line, and writes tables and figures as files.
# [Batch runs](../book/batch.md) has the commands, and the [API reference](../book/api.md#scenario-fields) explains every field.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
try:
    import ris_book as book
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

# %% tags=["parameters"]
# Parameters
schemes = "printed, tdma"  # "printed" is the paper's method
metrics = "cir_nmse"  # in addition to the defaults: rate, ber, cfo_crb, cir_crb, ...
trials = 50
seed = 0
output = None  # a folder
channels = None  # a MATLAB, NumPy or HDF5 file
layout = None  # what it holds, such as "g: H(antenna, user, path, tap)"
channel_taps = None  # cuts or pads it
scheduler = None  # a Dask address
workers = 1
known_cfo = False
interval_db = None
bit_errors = None
surface = None  # a function of your own
frontend = None  # likewise
sweep = None  # your functions' own arguments, such as {"decay": [1, 8]}

# Sizes and powers
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4

# Training
prefix = None
patterns = "dft"
guard = 0
receiver = "own"
snr_reference = "path"
noise_mismatch_db = 0
refresh_blocks = 12
refresh_period_s = 0.1
long_frame = "printed"
carry_cfo = False
group_size = 4
angular_blocks = 51
angular_columns = None

# Oscillators
cfo = None
cfo_variance = None
cfo_drift = 0
linewidth = 0
clock = "ideal"

# Multipath
first_tap = "geometric"
profile = "paper"
rays = 2
delay_spread_ns = 100
bandwidth_hz = 1e07
ris_correlation = 0
direct_db = 0
speed_mps = 0
heading_deg = None

# Geometry and link budget
carrier_hz = 2e09
element_spacing = 0.5
antenna_spacing = 0.5
bs_x_m = 200
bs_y_m = 200
user_x_m = None
user_y_m = None
transmit_dbm = None
noise_figure_db = 5
path_gain_db = None
transmit_gain = 2
receive_gain = 2

# RIS phases for the data
optimizer = "pgm"
phase_bits = None
rate_gap = 1
pgm_step = 1000
pgm_shrink = 0.5
pgm_margin = 1e-05
pgm_tolerance = 1e-09
pgm_iterations = 2000

# Data
psk_order = 16
data_blocks = None
residual_cfo = False
tracking = None
tracking_pilots = 2
ebn0_db = None

# %% [markdown]
# ## How the parameters were read
#
# Scenario fields that are not listed have their defaults.

# %%
p = book.read_parameters(globals(), book.EVERY_PARAMETER, sweeps=book.EVERY_PARAMETER)

# %% [markdown]
# ## The run

# %%
result = book.run_batch(p)

# %% [markdown]
# ## Results
#
# Bands and bars are 95% intervals. An open marker is a mean that a few trials dominate.

# %%
book.show_batch(result)
