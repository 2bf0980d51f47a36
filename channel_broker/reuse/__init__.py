"""The best fixed assignments under the SINR rule, where links may share a channel."""
