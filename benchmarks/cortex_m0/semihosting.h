/* Arm's semihosting, by which a program under QEMU uses the host's files. */
#include <stdint.h>

enum { SYS_OPEN = 0x01, SYS_WRITE0 = 0x04, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { MODE_READ = 1, MODE_WRITE = 5 };
enum { EXIT_FINISHED = 0x20026, EXIT_FAILED = 0x20023 };

/* Inlined, so that it takes none of the stack that is being measured. */
__attribute__((always_inline)) static inline uint32_t semihost(uint32_t call, const void *argument)
{
    register uint32_t r0 __asm__("r0") = call;
    register const void *r1 __asm__("r1") = argument;

    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}
