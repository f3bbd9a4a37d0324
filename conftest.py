from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collectstart(collector):
    # Our HTML outputs embed images, whose bytes vary between machines. Each comes with a plain
    # text twin that holds its numbers, and nbval compares that.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html",)
