"""`python -m rangeslot`."""

import sys

from rangeslot.cli import main

sys.exit(main())
