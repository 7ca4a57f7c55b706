"""The hardware-in-the-loop harness, and the mock that stands in for boards."""
