"""A node's radio: what stands between its plan and the air."""
