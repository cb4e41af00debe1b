// Package steady is the kernel engine. While a session is Up and nothing changes, eBPF sends its
// packets and notes each one that arrives. It decides nothing: the loop stays the only state machine.
//
// eBPF cannot make a packet from a timer, so a frame circles on a private veth pair:
//
//	┌─► tbf ─► tick ─┬─► a copy for each session that is due ─► the real interface
//	└────────────────┘
//
// The tbf has a fixed rate, so the frame's length sets the tick. The pair's other direction is a slower
// clock on another CPU, as a backup. A tc filter on each real interface notes and drops the packets that
// have the expected form. A link's socket sees a frame before tc does, so its filter asks the same question.
//
// The loop and the programs share their maps as memory, and make no system call for a session that
// does not change. The tc filters and the veth pair outlive the process. They act only within a lease
// that the loop renews. The next process cannot open the old maps without CAP_SYS_ADMIN, so it talks
// to the old program by frames on its veth pair.
//
// The programs use no helper that is for GPL code only. That is why routes_linux.go does the work of bpf_fib_lookup.
package steady
