"""The superframe: following its time, firing in a slot, and how long that takes. It knows no register."""
