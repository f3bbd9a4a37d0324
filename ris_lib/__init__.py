"""Joint CFO and channel estimation for RIS-aided multi-user massive MIMO.

The names below are the public interface. The modules behind them may change.
"""

from .bounds import cfo_bound, known_cfo_error
from .channel import draw_channel
from .channel_files import Channels, load_channels
from .cost import multiplications, paper_operations, pilot_overhead
from .data import psk_ber, tone_channels
from .estimators import Observation, least_squares
from .frame import Frame, dft_patterns
from .geometry import path_loss_db, positions
from .link import receive
from .montecarlo import simulate
from .phases import PhaseResult, optimize_phases
from .pilots import zadoff_chu
from .prediction import predict, required
from .scenario import Scenario
from .schemes import Estimate, Scheme, get_scheme

__version__ = "1.0.0"

__all__ = [
    "Channels", "Estimate", "Frame", "Observation", "PhaseResult", "Scenario", "Scheme",
    "cfo_bound", "dft_patterns", "draw_channel", "get_scheme", "known_cfo_error", "least_squares",
    "load_channels", "multiplications", "optimize_phases", "paper_operations", "path_loss_db",
    "pilot_overhead", "positions", "predict", "psk_ber", "receive", "required", "simulate",
    "tone_channels", "zadoff_chu",
]  # fmt: skip
