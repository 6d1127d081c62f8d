"""`python -m mpr_ros` is the `mpr` command."""

import sys

from mpr_ros.cli.main import main

sys.exit(main())
