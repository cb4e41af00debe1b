package hook

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"
)

// adoptedPoll is how often the end of a program that another process started is looked for.
const adoptedPoll = 10 * time.Millisecond

// A savedProgram lets the next process wait for a program that still runs.
type savedProgram struct {
	PID int
	// Birth tells the program from a later one with the same PID.
	Birth    string
	Deadline time.Time
	// Pipe is the descriptor of its output, if that stays open through the exec. Inode proves it.
	Pipe  int
	Inode uint64
}

// inspect returns the boot and the time at which a process began, or nothing if there is none.
func inspect(pid int) (birth string, isZombie bool) {
	const stateField, startField = 0, 19 // of proc_pid_stat(5), counted after the name
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= startField {
		return "", false
	}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(boot)) + "/" + fields[startField], fields[stateField] == "Z"
}

// save can keep the pipe open through an exec. Without that, the program would die of SIGPIPE
// when it next prints.
func (p *program) save(keepPipe bool) *savedProgram {
	s := &savedProgram{PID: p.pid, Deadline: p.deadline}
	s.Birth, _ = inspect(p.pid)
	if !keepPipe || p.pipe == nil {
		return s
	}
	raw, err := p.pipe.SyscallConn()
	if err != nil {
		return s
	}
	_ = raw.Control(func(fd uintptr) { // it fails if the program has just ended
		var info syscall.Stat_t
		kept, err := syscall.Dup(int(fd)) // the copy has no close-on-exec flag
		if err == nil && syscall.Fstat(kept, &info) == nil {
			s.Pipe, s.Inode = kept, info.Ino
		}
	})
	return s
}

// adopt returns a program that the last process started. After an exec it is still our child.
func (s *savedProgram) adopt(timeout time.Duration, orphan bool) *program {
	p := &program{pid: s.PID, timeout: timeout, deadline: time.Now().Add(timeout), isThere: s.exists, orphan: orphan}
	var info syscall.Stat_t
	if s.Inode != 0 && syscall.Fstat(s.Pipe, &info) == nil && info.Mode&syscall.S_IFMT == syscall.S_IFIFO && info.Ino == s.Inode {
		syscall.CloseOnExec(s.Pipe)
		p.pipe = os.NewFile(uintptr(s.Pipe), "hook output")
	} else if s.Inode != 0 { // the exec did not happen, so the program lost its output
		p.orphan = true
	}
	p.reap = func() error {
		err := s.awaitEnd()
		if p.orphan {
			return errUnknownEnd
		}
		return err
	}
	if s.Deadline.Before(p.deadline) { // otherwise the clock was set back
		p.deadline = s.Deadline
	}
	return p
}

// exists guards every use of the PID, which may by now be another's.
func (s *savedProgram) exists() bool {
	birth, _ := inspect(s.PID)
	return birth != "" && birth == s.Birth
}

func (s *savedProgram) awaitEnd() error {
	for ; s.exists(); time.Sleep(adoptedPoll) {
		var status syscall.WaitStatus
		_, isZombie := inspect(s.PID)
		reaped, err := syscall.Wait4(s.PID, &status, syscall.WNOHANG, nil)
		switch {
		case reaped == s.PID && status.Signaled():
			return fmt.Errorf("signal: %v", status.Signal())
		case reaped == s.PID && status.ExitStatus() != 0:
			return fmt.Errorf("exit status %d", status.ExitStatus())
		case reaped == s.PID, err != nil && isZombie: // the second is another's child
			return nil
		}
	}
	return nil
}
