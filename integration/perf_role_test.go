package integration

import (
	"fmt"
	"math/bits"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/wiretest"
)

// roleVariable makes the test binary play a part in the benchmark, as a process of its own.
const roleVariable = "LSPOAM_TEST_ROLE"

// longestRole ends a process whose benchmark has gone.
const longestRole = 15 * time.Minute

// startRole runs a role on h until the test ends, or stop is called.
func startRole(t testing.TB, h *host, format string, args ...any) (pid int, stop func()) {
	self, err := os.Executable()
	must(t, err)
	c := exec.Command(self)
	c.Env, c.Stderr = append(os.Environ(), roleVariable+"="+fmt.Sprintf(format, args...)), os.Stderr
	must(t, h.do(c.Start))
	stop = func() { _, _ = c.Process.Signal(syscall.SIGKILL), c.Wait() }
	t.Cleanup(stop)
	return c.Process.Pid, stop
}

func keepEveryCoreBusy(t testing.TB) {
	for range runtime.NumCPU() {
		startRole(t, nil, "hog")
	}
}

func play(role string) {
	var name, mac string
	var perSecond int
	_, _ = fmt.Sscan(role, &name, &mac, &perSecond)
	end := time.Now().Add(longestRole)
	switch name {
	case "hog":
		for time.Now().Before(end) {
		}
	case "traffic": // a customer's UDP, under a monitored label
		s := openBareSocket(mac, 0, labelledUDP("203.0.113.2:5001", 64))
		for time.Now().Before(end) {
			s.move(unix.SYS_SENDMMSG, &s.out, bareBatch)
		}
	case "floor":
		openBareSocket(mac, unix.ETH_P_MPLS_UC, labelledUDP("127.0.0.1:3784", 24)).exchange(perSecond, end)
	}
}

func labelledUDP(to string, size int) []byte {
	return wiretest.Under(fmt.Sprintf("%05x1ff", firstLabel), wiretest.UDP("203.0.113.1:49152", to, make([]byte, size)))
}

// withFloor only sends and receives batches, at about the rate of a load.
var withFloor = contender{"the floor", func(t *testing.T, l load) (r rig) {
	a, b := twoHosts(t)
	for i, h := range []*host{a, b} {
		pid, _ := startRole(t, h, "floor %v %d", []*host{b, a}[i].eth0.Attrs().HardwareAddr, int(float64(l.sessions)/l.interval.Seconds()/0.875))
		r[i] = end{host: h, pid: pid}
	}
	return r
}}

const bareBatch = 64

type bareHeaders [bareBatch]struct {
	unix.Msghdr
	length uint32
}

// A bareSocket is a packet socket on eth0 that shares no code with the daemon.
type bareSocket struct {
	fd      int
	in, out bareHeaders
}

// openBareSocket prepares to send one frame again and again, and to receive one protocol.
func openBareSocket(mac string, receives uint16, frame []byte) *bareSocket {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	eth0, err := net.InterfaceByName("eth0")
	check(err)
	far, err := net.ParseMAC(mac)
	check(err)
	s := new(bareSocket)
	s.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	check(err)
	check(unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
	check(unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(receives), Ifindex: eth0.Index}))

	to := &unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: bits.ReverseBytes16(unix.ETH_P_MPLS_UC), Ifindex: int32(eth0.Index), Halen: 6}
	copy(to.Addr[:], far)
	vector := func(b []byte) *unix.Iovec {
		v := &unix.Iovec{Base: &b[0]}
		v.SetLen(len(b))
		return v
	}
	for i := range bareBatch {
		s.in[i].Msghdr = unix.Msghdr{Iov: vector(make([]byte, 128)), Iovlen: 1}
		s.out[i].Msghdr = unix.Msghdr{Iov: vector(frame), Iovlen: 1, Name: (*byte)(unsafe.Pointer(to)), Namelen: unix.SizeofSockaddrLinklayer}
	}
	return s
}

func (s *bareSocket) move(call uintptr, headers *bareHeaders, n int) int {
	moved, _, _ := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(headers)), uintptr(n), 0, 0, 0)
	return int(moved)
}

// exchange wakes once a millisecond, reads all that has come, and sends what is due.
func (s *bareSocket) exchange(perSecond int, end time.Time) {
	rest := unix.NsecToTimespec(int64(ms))
	for began, sent := time.Now(), 0; time.Now().Before(end); {
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&rest)), 0, 0)
		for s.move(unix.SYS_RECVMMSG, &s.in, bareBatch) == bareBatch {
		}
		for due := int(time.Since(began).Seconds() * float64(perSecond)); sent < due; sent += min(due-sent, bareBatch) {
			s.move(unix.SYS_SENDMMSG, &s.out, min(due-sent, bareBatch))
		}
	}
}
