"""The game: who is on air, the slots that are played, and the records of them."""
