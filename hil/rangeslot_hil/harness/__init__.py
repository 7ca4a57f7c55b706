"""The harness: rig files, the run, the measurement and the verdict. It judges by what boards report."""
