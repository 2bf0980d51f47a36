"""What a signal goes through: the spectrum, fading, other senders, and the receiver."""
