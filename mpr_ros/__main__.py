"""`python -m mpr_ros` is the `mpr` command, and like it takes no code from where it runs."""

import os
import sys

if sys.path[0] == os.getcwd():
    del sys.path[0]

from mpr_ros.cli.main import main

sys.exit(main())
