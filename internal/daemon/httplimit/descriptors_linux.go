package httplimit

import "syscall"

// Descriptors returns how many descriptors the process may have open.
func Descriptors() int {
	limit := syscall.Rlimit{Cur: 1024}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // if it fails, the usual default stands
	return int(min(limit.Cur, 1<<20))
}
