import sys

from jaxgap.cli import main

sys.exit(main())
