"""Opens the validations that earlier releases stored. Those are reported, but never resumed."""
