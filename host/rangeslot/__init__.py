"""Rangeslot on the host: scheduling, the coordinator and the command line."""
