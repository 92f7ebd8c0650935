/* Preloaded into a test server, this adds to its clock the seconds that the file CLOCK_FILE holds. */

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static const volatile int64_t *offset;

__attribute__((constructor)) static void map_the_file(void)
{
    int file = open(getenv("CLOCK_FILE"), O_RDONLY);

    offset = mmap(NULL, sizeof *offset, PROT_READ, MAP_SHARED, file, 0);
    close(file);
}

int gettimeofday(struct timeval *restrict time, void *restrict zone)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    time->tv_sec = now.tv_sec + *offset;
    time->tv_usec = now.tv_nsec / 1000;
    return 0;
}
