package integration

import (
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// roleVariable makes the test binary play a part in the benchmark, as a process of its own.
const roleVariable = "LSPOAM_TEST_ROLE"

// longestRole ends a process whose benchmark has gone.
const longestRole = 15 * time.Minute

func roleCommand(t testing.TB, format string, args ...any) *exec.Cmd {
	self, err := os.Executable()
	must(t, err)
	c := exec.Command(self)
	c.Env, c.Stderr = append(os.Environ(), roleVariable+"="+fmt.Sprintf(format, args...)), os.Stderr
	return c
}

// startRole runs a role on h until the test ends, or stop is called.
func startRole(t testing.TB, h *host, format string, args ...any) (pid int, stop func()) {
	c := roleCommand(t, format, args...)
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
	var name, far string
	var perSecond int
	_, _ = fmt.Sscan(role, &name, &far, &perSecond)
	end := time.Now().Add(longestRole)
	switch name {
	case "spinner", "realtime":
		var duration string
		var core int
		_, err := fmt.Sscan(role, &name, &duration, &core)
		if check(err); name == "realtime" {
			spinInRealTime(core, duration)
		} else {
			spin(core, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, duration)
		}
	case "hog":
		for time.Now().Before(end) {
		}
	case "traffic": // a customer's UDP, under a monitored label
		s := openBareSocket(far, 0, labelledUDP("203.0.113.2:5001", 64))
		for time.Now().Before(end) {
			s.move(unix.SYS_SENDMMSG, &s.out, bareBatch)
		}
	case "flood":
		flood(far, end)
	case "floor":
		openBareSocket(far, unix.ETH_P_MPLS_UC, labelledUDP("127.0.0.1:3784", 24)).exchange(perSecond, ms, end)
	case "ip-floor": // one batch for each interval of the fastest plain IP case
		openBareUDP(far).exchange(perSecond, 8500*time.Microsecond, end)
	}
}

func labelledUDP(to string, size int) []byte {
	return wiretest.Under(fmt.Sprintf("%05x1ff", firstLabel), wiretest.UDP("203.0.113.1:49152", to, make([]byte, size)))
}

// The floors only send and receive batches, at about the rate of a load.
var (
	withFloor   = floor("the floor", "floor", func(far *host, _ int) string { return far.eth0.Attrs().HardwareAddr.String() })
	withIPFloor = floor("the floor, IP", "ip-floor", func(_ *host, i int) string { return fmt.Sprintf("198.51.100.%d:3784", i+1) })
)

func floor(name, role string, addressOf func(h *host, i int) string) contender {
	return contender{name, func(t *testing.T, l load) (r rig) {
		a, b := twoHosts(t)
		hosts := []*host{a, b}
		for i, h := range hosts {
			pid, _ := startRole(t, h, "%s %s %d", role, addressOf(hosts[1-i], 1-i), int(float64(l.sessions)/l.interval.Seconds()/0.85))
			r[i] = end{host: h, pid: pid}
		}
		return r
	}}
}

const bareBatch = 64

type bareHeaders [bareBatch]struct {
	unix.Msghdr
	length uint32
}

// A bareSocket shares no code with the daemon.
type bareSocket struct {
	fd      int
	in, out bareHeaders
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// openBareUDP prepares to send one datagram again and again, from and to one port.
func openBareUDP(far string) *bareSocket {
	to := netip.MustParseAddrPort(far)
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	check(err)
	check(unix.Bind(fd, &unix.SockaddrInet4{Port: int(to.Port())}))
	name := &unix.RawSockaddrInet4{Family: unix.AF_INET, Port: bits.ReverseBytes16(to.Port()), Addr: to.Addr().As4()}
	return newBareSocket(fd, make([]byte, 24), unsafe.Pointer(name), unix.SizeofSockaddrInet4)
}

// openBareSocket prepares to send one frame again and again, and to receive one protocol.
func openBareSocket(mac string, receives uint16, frame []byte) *bareSocket {
	eth0, err := net.InterfaceByName("eth0")
	check(err)
	far, err := net.ParseMAC(mac)
	check(err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	check(err)
	check(unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(receives), Ifindex: eth0.Index}))

	to := &unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: bits.ReverseBytes16(unix.ETH_P_MPLS_UC), Ifindex: int32(eth0.Index), Halen: 6}
	copy(to.Addr[:], far)
	return newBareSocket(fd, frame, unsafe.Pointer(to), unix.SizeofSockaddrLinklayer)
}

func newBareSocket(fd int, frame []byte, to unsafe.Pointer, toLen uint32) *bareSocket {
	check(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
	s := &bareSocket{fd: fd}
	vector := func(b []byte) *unix.Iovec {
		v := &unix.Iovec{Base: &b[0]}
		v.SetLen(len(b))
		return v
	}
	for i := range bareBatch {
		s.in[i].Msghdr = unix.Msghdr{Iov: vector(make([]byte, 128)), Iovlen: 1}
		s.out[i].Msghdr = unix.Msghdr{Iov: vector(frame), Iovlen: 1, Name: (*byte)(to), Namelen: toLen}
	}
	return s
}

func (s *bareSocket) move(call uintptr, headers *bareHeaders, n int) int {
	moved, _, _ := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(headers)), uintptr(n), 0, 0, 0)
	return int(moved)
}

// exchange wakes after each pause, reads all that has come, and sends what is due.
func (s *bareSocket) exchange(perSecond int, pause time.Duration, end time.Time) {
	rest := unix.NsecToTimespec(int64(pause))
	for began, sent := time.Now(), 0; time.Now().Before(end); {
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&rest)), 0, 0)
		for n := bareBatch; n == bareBatch; {
			n = s.move(unix.SYS_RECVMMSG, &s.in, bareBatch)
		}
		for due := int(time.Since(began).Seconds() * float64(perSecond)); sent < due; sent += min(due-sent, bareBatch) {
			s.move(unix.SYS_SENDMMSG, &s.out, min(due-sent, bareBatch))
		}
	}
}
