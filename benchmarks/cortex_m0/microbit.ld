/* The memory of the micro:bit's nRF51822, a Cortex-M0 that QEMU emulates. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : ALIGN(4) { *(.data*) } > RAM AT > FLASH
    .bss : { *(.bss*) *(COMMON) . = ALIGN(4); } > RAM
}

data_in_flash = LOADADDR(.data);
data_start = ADDR(.data);
bss_start = ADDR(.bss);
end = ADDR(.bss) + SIZEOF(.bss); /* of the static variables; newlib knows it by this name */
stack_top = ORIGIN(RAM) + LENGTH(RAM);
