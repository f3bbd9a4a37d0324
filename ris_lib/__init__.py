"""Joint CFO and channel estimation for RIS-aided multi-user massive MIMO.

The whole paper is in `paper.py`, to read and to copy. The other names below are the fast engine,
which is tested against that file.
"""

from . import paper
from .engine.simulate import simulate
from .engine.trial import Realization
from .measured.channels import Channels, load_channels
from .measured.recording import RecordingEstimate, estimate_recording
from .measured.transmit import read_settings, write_waveforms
from .model.channel import draw_channel, path_loss_db, positions
from .model.frame import Frame
from .model.link import receive
from .model.patterns import dft_patterns, hadamard_patterns, zadoff_chu
from .scenario import Scenario
from .schemes import Scheme, get_scheme
from .schemes.estimators import Observation, cfo_from_pairs, least_squares, solve_blocks
from .schemes.low_rank import least_refresh_blocks
from .schemes.scheme import Estimate
from .theory.bounds import cfo_bound, known_cfo_error
from .theory.cost import multiplications, paper_operations, pilot_overhead
from .theory.prediction import predict, required
from .transmission.detection import psk_ber, tone_channels
from .transmission.phases import PhaseResult, choose_phases, optimize_phases

__version__ = "2.0.0"

__all__ = [
    "Channels", "Estimate", "Frame", "Observation", "PhaseResult", "Realization",
    "RecordingEstimate", "Scenario", "Scheme", "cfo_bound", "cfo_from_pairs", "choose_phases",
    "dft_patterns", "draw_channel", "estimate_recording", "get_scheme", "hadamard_patterns",
    "known_cfo_error", "least_refresh_blocks", "least_squares", "load_channels", "multiplications",
    "optimize_phases", "paper", "paper_operations", "path_loss_db", "pilot_overhead", "positions",
    "predict", "psk_ber", "read_settings", "receive", "required", "simulate", "solve_blocks",
    "tone_channels", "write_waveforms", "zadoff_chu",
]  # fmt: skip
