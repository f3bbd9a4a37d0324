import gc
import warnings

from hypothesis import settings
from nbval.plugin import IPyNbCell

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

_compare_text = IPyNbCell.compare_outputs


def _compare_outputs(cell, new, old):
    """Compare a cell's plotted data, and then its text as nbval does."""
    from outputs import reconcile  # it imports the whole book, which `make quick` can do without

    cell.comparison_traceback = reconcile(new, old)
    # Our HTML embeds images, whose bytes vary between machines. A figure's numbers are in its
    # metadata, and a table's in its plain text twin.
    skipped = (*cell.parent.skip_compare, "text/html")
    return not cell.comparison_traceback and _compare_text(cell, new, old, skipped)


IPyNbCell.compare_outputs = _compare_outputs


def pytest_runtest_setup(item):
    # Finished kernels leave sockets behind. Those may be collected in any later test, which would
    # fail if it makes warnings errors.
    warnings.filterwarnings("ignore", "Unclosed (socket|context) <zmq", ResourceWarning)
    if isinstance(item, IPyNbCell):
        item.output_timeout = 300  # nbval's 5 s for a figure to arrive can pass on a busy machine


def pytest_collection_finish():
    gc.freeze()  # the garbage collector would walk through all the imports again and again
