"""Runs `jaxgap ARGUMENTS`, and sends itself SIGNAL after a block of PHASE: interrupt.py SIGNAL PHASE ARGUMENTS."""

import os
import signal
import sys

from jaxgap.cli import main
from jaxgap.run import checkpoint, job

name, phase, *arguments = sys.argv[1:]
absorb, blocks = job.Job.absorb, []


def absorb_and_signal(self, block):
    blocks.append(self.status.phase)
    absorb(self, block)
    # The second block of the phase, so that the last checkpoint is from inside it.
    if blocks.count(phase) == 2 and blocks[-1] == phase:
        os.kill(os.getpid(), getattr(signal, name))


job.Job.absorb = absorb_and_signal
if name == "SIGKILL":
    checkpoint.PERIOD, checkpoint.MAX_COST = 0, 1e9
sys.exit(main(arguments))
