"""The sizes that every service agrees on. Together they keep each record under 1 MB."""

MAX_NODES = 128
MAX_SITES = 1000  # under traffic, in a run that needs no messages
MAX_GATEWAYS = 64
MAX_CHANNELS = 256
MAX_NAME_LENGTH = 64
MAX_SLOT = 2**53 - 1  # the largest whole number that every JSON parser reads exactly

MAX_PIECE = 4096  # entries in a plan's list, and slots of slot-by-slot feedback, per message
MAX_BLOCK_CELLS = 32_768  # nodes × stretches in one block of results
MAX_UPLINK_BYTES = 65_536
MAX_ACTION_BYTES = 8192
MAX_MESSAGE_BYTES = 1_000_000
SAFE_MESSAGE_BYTES = 127 * 1024  # with its topic, within the 128 KiB that hosted servers carry

HEARTBEAT_SECONDS = 0.5

# Rewards are whole millionths, so a sum is exact however the slots were grouped.
REWARD_SCALE = 1_000_000
