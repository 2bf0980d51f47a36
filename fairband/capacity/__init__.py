"""What an installation can give its links under any protocol, worked out without a run."""
