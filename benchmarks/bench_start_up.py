"""Import and compile time, each in a new process."""

from .start_up import start_up_seconds


def timeraw_import():
    return "import fastns"


class FirstSolve:
    def setup_cache(self):
        return start_up_seconds()

    def track_with_empty_cache(self, seconds):
        return seconds[0]

    def track_with_warm_cache(self, seconds):
        return seconds[1]

    track_with_empty_cache.unit = track_with_warm_cache.unit = "seconds"
