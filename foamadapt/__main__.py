"""`python -m foamadapt`."""

from foamadapt.cli import main

main()
