/* Preloaded, this shifts one process's system clock by the seconds in the file STEPPED_CLOCK. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>

static int64_t none;
static volatile int64_t *shift = &none;
static int (*read_clock)(clockid_t, struct timespec *);

__attribute__((constructor)) static void begin(void) {
  shift = mmap(NULL, sizeof none, PROT_READ, MAP_SHARED, open(getenv("STEPPED_CLOCK"), O_RDONLY), 0);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
  if (!read_clock) read_clock = dlsym(RTLD_NEXT, "clock_gettime");
  int status = read_clock(clock, now);
  if (clock == CLOCK_REALTIME) now->tv_sec += *shift;
  return status;
}

int gettimeofday(struct timeval *restrict now, void *restrict zone) {
  struct timespec exact;
  int status = clock_gettime(CLOCK_REALTIME, &exact);
  *now = (struct timeval){exact.tv_sec, exact.tv_nsec / 1000};
  return status;
}

/* The kernel's clock has not moved, so deadlines on it are shifted back. */
static struct timespec unshifted(const struct timespec *deadline) {
  return (struct timespec){deadline->tv_sec - *shift, deadline->tv_nsec};
}

int sem_timedwait(sem_t *restrict semaphore, const struct timespec *restrict deadline) {
  struct timespec real = unshifted(deadline);
  return sem_clockwait(semaphore, CLOCK_REALTIME, &real);
}

int pthread_cond_timedwait(pthread_cond_t *restrict condition, pthread_mutex_t *restrict mutex,
                           const struct timespec *restrict deadline) {
  struct timespec real = unshifted(deadline);
  /* A condition does not tell its clock, but the steady one starts at boot. */
  if (deadline->tv_sec < 1000000000)
    return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, deadline);
  return pthread_cond_clockwait(condition, mutex, CLOCK_REALTIME, &real);
}

/* Fast DDS keeps the system's time in shared memory, and drops ports when its users disagree on it.
   Without shared memory it uses UDP on the loopback. */
int shm_open(const char *name, int flags, mode_t mode) {
  errno = EACCES;
  return -1;
}
