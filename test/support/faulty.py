"""`mpr` with a regulator that raises once the angle passes 0.305, as a bug in it would."""

import sys

from mpr_ros.cli.main import main
from mpr_ros.loop.loop import ControlLoop

tick = ControlLoop.tick


def faulty_tick(self, now, **options):
    if self.observer.x[0] > 0.305:
        raise ZeroDivisionError("injected")
    return tick(self, now, **options)


ControlLoop.tick = faulty_tick
sys.exit(main())
