"""The Rangeslot wire and air protocol."""
