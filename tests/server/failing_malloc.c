/* Preloaded into a server, this refuses memory to hll_ext's own code and to every thread but the first.
 * Under a real limit PostgreSQL mostly runs out first, and so hides what hll_ext would have done. */
#include "postgres.h"
#include "fmgr.h"

#include <link.h>
#include <unistd.h>

PG_MODULE_MAGIC;

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

static uintptr_t code_start, code_end;
/* How many more calls succeed. While it is negative, all do. */
static _Atomic long granted = -1;
static _Atomic long refused;

static bool refuses(void *caller) {
    bool is_ours = (uintptr_t) caller >= code_start && (uintptr_t) caller < code_end;
    if (granted < 0 || (!is_ours && gettid() == getpid()))
        return false;
    long left = granted;
    if (left > 0) {
        granted = left - 1;
        return false;
    }
    refused++;
    errno = ENOMEM;
    return true;
}

void *malloc(size_t size) {
    return refuses(__builtin_return_address(0)) ? NULL : __libc_malloc(size);
}

void *calloc(size_t count, size_t size) {
    return refuses(__builtin_return_address(0)) ? NULL : __libc_calloc(count, size);
}

void *realloc(void *block, size_t size) {
    return refuses(__builtin_return_address(0)) ? NULL : __libc_realloc(block, size);
}

static int find_code(struct dl_phdr_info *library, size_t size, void *unused) {
    for (int i = 0; i < library->dlpi_phnum && strstr(library->dlpi_name, "/hll_ext.so"); i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_X) {
            code_start = library->dlpi_addr + segment->p_vaddr;
            code_end = code_start + segment->p_memsz;
        }
    }
    return 0;
}

/* Lets this many more calls succeed, and returns how many have been refused so far. */
PG_FUNCTION_INFO_V1(grant_mallocs);
Datum grant_mallocs(PG_FUNCTION_ARGS) {
    dl_iterate_phdr(find_code, NULL);
    granted = PG_GETARG_INT32(0);
    PG_RETURN_INT32(refused);
}
