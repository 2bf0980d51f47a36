"""`fairband firmware-dir`: says where the C files are installed."""


def firmware_dir() -> None:
    """Print the folder with fairband.h and the other files for policies in C."""
    from radio_node.c_policy.sources import FIRMWARE

    print(FIRMWARE)
