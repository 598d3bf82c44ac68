// For LD_PRELOAD. Each sync takes as many milliseconds longer as the file named by SLOW_SYNC says, if it exists.
// The file is read again while a sync waits, so deleting it ends a hang.
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define STEP_MS 10

static long delay_ms(void) {
  FILE *file = fopen(getenv("SLOW_SYNC"), "r");
  long delay = 0;
  if (file == NULL) return 0;
  if (fscanf(file, "%ld", &delay) != 1) delay = 0;
  fclose(file);
  return delay;
}

static int slowly(long call, int descriptor) {
  for (long waited = 0; waited < delay_ms(); waited += STEP_MS) usleep(STEP_MS * 1000);
  return syscall(call, descriptor);
}

int fdatasync(int descriptor) { return slowly(SYS_fdatasync, descriptor); }
int fsync(int descriptor) { return slowly(SYS_fsync, descriptor); }
