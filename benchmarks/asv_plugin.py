"""Keeps trial runs out of the committed history. asv.conf.json loads it.

asv saves a ``--quick`` run like any other, though its one cold timing can be several
times too long. Even a ``--dry-run`` writes a record of the machine.
"""

TRIAL_RESULTS = ".asv/trials"


def _with_trials_apart(run):
    def run_apart(conf, arguments, **others):
        if arguments.quick or getattr(arguments, "dry_run", False):
            conf.results_dir = TRIAL_RESULTS
        return run(conf, arguments, **others)

    return staticmethod(run_apart)


def setup():
    """asv calls this before it runs a command."""
    # Not at the top: the benchmarks' own environments import this file, and lack asv.
    from asv.commands.continuous import Continuous
    from asv.commands.run import Run

    for command in (Run, Continuous):
        command.run_from_conf_args = _with_trials_apart(command.run_from_conf_args)
