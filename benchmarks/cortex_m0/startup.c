/* Starts `main` on a bare Cortex-M0, and ends QEMU when it returns or the processor faults. */
#include <string.h>

#include "semihosting.h"

extern char data_in_flash[], data_start[], bss_start[], end[], stack_top[];
int main(void);

void reset(void)
{
    memcpy(data_start, data_in_flash, (size_t)(bss_start - data_start));
    memset(bss_start, 0, (size_t)(end - bss_start));
    semihost(SYS_EXIT, (void *)(main() ? EXIT_FAILED : EXIT_FINISHED));
}

static void fault(void)
{
    semihost(SYS_WRITE0, "a hard fault, such as from a bad pointer or an unaligned access");
    semihost(SYS_EXIT, (void *)EXIT_FAILED);
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, fault, fault};
