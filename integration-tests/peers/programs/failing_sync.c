// For LD_PRELOAD. When the file named by FAIL_NEXT_SYNC exists, deletes it and fails one fdatasync with EIO.
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int descriptor) {
  if (unlink(getenv("FAIL_NEXT_SYNC")) != 0) return syscall(SYS_fdatasync, descriptor);
  errno = EIO;
  return -1;
}
