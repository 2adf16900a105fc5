"""`python -m ceitr_core` is the `ceitr` command."""

import sys

from ceitr_core.cli import main

sys.exit(main())
