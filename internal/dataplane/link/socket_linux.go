package link

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

const (
	// jumboFrame is the longest frame that can be received.
	jumboFrame = 10 << 10
	// socketBuffer holds a few intervals' packets of many thousand sessions.
	socketBuffer = 8 << 20
)

// An mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// A sockaddr has room for an address of any family that is used here.
type sockaddr struct{ unix.RawSockaddrInet6 }

func (a *sockaddr) inet4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(a)) }

func (a *sockaddr) setLinkLayer(index int, p frame.Protocol, mac hardwareAddr) {
	*(*unix.RawSockaddrLinklayer)(unsafe.Pointer(a)) = unix.RawSockaddrLinklayer{
		Family: unix.AF_PACKET, Protocol: networkOrder(p.EtherType()), Ifindex: int32(index), Halen: macLen, Addr: mac,
	}
}

// sendTo passes all of the address. unix.Sendto passes less than a tunnel over IPv6 demands.
func sendTo(fd int, data []byte, to *sockaddr) error {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)),
		0, uintptr(unsafe.Pointer(to)), unsafe.Sizeof(*to))
	if errno != 0 {
		return errno
	}
	return nil
}

// A batch is the argument of recvmmsg or sendmmsg.
type batch struct {
	headers [BatchSize]mmsghdr
	vectors [BatchSize]unix.Iovec
	names   [BatchSize]sockaddr
	// controls holds each frame's control messages, or room for them.
	controls [BatchSize][]byte
}

func (b *batch) set(i int, data []byte) {
	b.vectors[i].Base = unsafe.SliceData(data)
	b.vectors[i].SetLen(len(data))
	b.headers[i].Msghdr = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&b.names[i])), Namelen: unix.SizeofSockaddrInet6, Iov: &b.vectors[i], Iovlen: 1,
	}
	b.setControl(i)
}

func (b *batch) setControl(i int) {
	b.headers[i].Control = unsafe.SliceData(b.controls[i])
	b.headers[i].SetControllen(len(b.controls[i]))
}

// call bypasses the Go scheduler, which is right because the socket never blocks.
func (b *batch) call(trap uintptr, fd, from, to int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&b.headers[from])), uintptr(to-from), 0, 0, 0)
	return int(n), errno
}

// An arrival is the control message of SO_TIMESTAMPNS_NEW.
type arrival struct {
	unix.Cmsghdr
	seconds, nanoseconds int64
}

// A socket is the part that all kinds of link share.
type socket struct {
	fd       int
	in, out  batch
	buffers  []byte
	frames   [BatchSize]frame.Frame
	arrivals [BatchSize]arrival
}

func (s *socket) open(family, kind, protocol int) (err error) {
	if s.fd, err = unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol); err != nil {
		return err
	}
	// Forcing needs CAP_NET_ADMIN. Without it, the sysctls' ceiling has to do.
	for forced, capped := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, socketBuffer) != nil {
			_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, capped, socketBuffer)
		}
	}
	s.buffers = make([]byte, BatchSize*jumboFrame)
	for i := range BatchSize {
		s.in.set(i, s.buffers[i*jumboFrame:][:jumboFrame])
	}
	return nil
}

func (s *socket) attachFilter(instructions []bpf.Instruction) error {
	program, err := bpf.Assemble(instructions)
	if err != nil {
		return err
	}
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
	return unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter)
}

// stampArrivals has the kernel note when each frame arrives.
func (s *socket) stampArrivals() error {
	for i := range BatchSize {
		s.in.headers[i].Control = (*byte)(unsafe.Pointer(&s.arrivals[i]))
		s.in.headers[i].SetControllen(int(unsafe.Sizeof(arrival{})))
	}
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
}

// receive fills in each frame's Data and Arrived. The senders are in s.in.names.
func (s *socket) receive() []frame.Frame {
	n, errno := s.in.call(unix.SYS_RECVMMSG, s.fd, 0, BatchSize)
	if errno != 0 && errno != unix.EAGAIN {
		// An error such as ENETDOWN is reported once, ahead of any queued frames.
		n, errno = s.in.call(unix.SYS_RECVMMSG, s.fd, 0, BatchSize)
	}
	if errno != 0 {
		return nil
	}
	for i := range n {
		h := &s.in.headers[i]
		h.Namelen = unix.SizeofSockaddrInet6
		s.frames[i].Data = s.buffers[i*jumboFrame:][:h.length]
		s.frames[i].Arrived = s.arrivals[i].seconds*1e9 + s.arrivals[i].nanoseconds
		if h.Flags&unix.MSG_TRUNC != 0 {
			s.frames[i].Data = nil
		}
	}
	return s.frames[:n]
}

// send sends each frame whose errs entry is nil to its address in s.out.names.
func (s *socket) send(frames []frame.Frame, errs []error) {
	for from := 0; from < len(frames); {
		to := from
		for ; to < len(frames) && errs[to] == nil; to++ {
			s.out.set(to, frames[to].Data)
		}
		for from < to {
			// After a short count, the next call gives the error of the frame that failed.
			n, errno := s.out.call(unix.SYS_SENDMMSG, s.fd, from, to)
			if errno != 0 {
				errs[from], n = errno, 1
			}
			from += n
		}
		from++
	}
}

// FD returns the descriptor that is readable when frames have arrived.
func (s *socket) FD() int { return s.fd }

// Overflows implements Link.
func (s *socket) Overflows() uint64 { return uint64(s.memoryInfo()[unix.SK_MEMINFO_DROPS]) }

func (s *socket) memoryInfo() (info [unix.SK_MEMINFO_VARS]uint32) {
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info
}

// Close closes the socket. Nothing may use the link after that.
func (s *socket) Close() error { return unix.Close(s.fd) }

// networkOrder converts a field of a raw socket address, in either direction.
func networkOrder(v uint16) uint16 {
	b := [2]byte{byte(v >> 8), byte(v)}
	return binary.NativeEndian.Uint16(b[:])
}
