"""Runs `jaxgap ARGUMENTS`, and sends itself SIGNAL after a block of STAGE: interrupt.py SIGNAL STAGE ARGUMENTS."""

import os
import signal
import sys
import time

from jaxgap.cli import main
from jaxgap.methods import chooser
from jaxgap.runtime import checkpoint

name, stage, *arguments = sys.argv[1:]
absorb, blocks = chooser.Run.absorb, []


def absorb_and_signal(self, block):
    blocks.append(type(self.method.stage).__name__)
    absorb(self, block)
    # The second block of the stage, so that the last checkpoint is from inside it.
    if blocks.count(stage) == 2 and blocks[-1] == stage:
        for _ in range(2 if name == "SIGTERM" else 1):  # as `timeout` sends it
            os.kill(os.getpid(), getattr(signal, name))
            time.sleep(0.01)


chooser.Run.absorb = absorb_and_signal
if name == "SIGKILL":
    checkpoint.PERIOD, checkpoint.MAX_COST = 0, 1e9
sys.exit(main(arguments))
