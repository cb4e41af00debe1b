package link

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
)

const (
	// slotSize holds a BFD packet with a key, in IPv6 under 16 labels.
	slotSize = 256
	// ringSlots holds 70 ms of 10,000 sessions at 50 ms.
	ringSlots = 1 << 14
	blockSize = 1 << 16
)

// A slot starts with the kernel's description of its frame.
type slot struct {
	unix.Tpacket2Hdr
	from unix.RawSockaddrLinklayer
}

// A ring is memory in which the kernel puts a packet socket's frames (PACKET_RX_RING), so
// that reading them takes no system call. A frame that is too long for its slot is also
// queued on the socket, whole.
type ring struct {
	memory []byte
	next   int // the slot to read
	// Frames are copied out, since the socket counts as readable until it has its slots back.
	copies    [BatchSize][slotSize]byte
	overflows atomic.Uint64
}

func (r *ring) open(fd int) (err error) {
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1),
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: blockSize, Block_nr: ringSlots * slotSize / blockSize, Frame_size: slotSize, Frame_nr: ringSlots,
		}))
	if err == nil {
		r.memory, err = unix.Mmap(fd, 0, ringSlots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	return err
}

func (r *ring) close() { _ = unix.Munmap(r.memory) } // it fails only if there is none

// Receive implements Link.
func (e *Ethernet) Receive() []frame.Frame {
	r := &e.ring
	for i := range BatchSize {
		b := r.memory[r.next*slotSize:][:slotSize]
		s := (*slot)(unsafe.Pointer(&b[0]))
		status := atomic.LoadUint32(&s.Status)
		if status&unix.TP_STATUS_USER == 0 {
			return e.frames[:i]
		}
		f := &e.frames[i]
		f.Protocol, f.Arrived = protocolOf(networkOrder(s.from.Protocol)), int64(s.Sec)*1e9+int64(s.Nsec)
		f.Unsummed = status&unix.TP_STATUS_CSUMNOTREADY != 0
		switch {
		case status&unix.TP_STATUS_COPY != 0:
			f.Data = e.receiveWhole(e.buffers[i*jumboFrame:][:jumboFrame])
		case s.Snaplen < s.Len:
			f.Data = nil
		default:
			f.Data = append(r.copies[i][:0], b[s.Net:][:s.Snaplen]...)
		}
		atomic.StoreUint32(&s.Status, unix.TP_STATUS_KERNEL)
		r.next = (r.next + 1) % ringSlots
	}
	return e.frames[:]
}

// receiveWhole tries twice, since an error such as ENETDOWN is reported once, ahead of the queue.
func (e *Ethernet) receiveWhole(buffer []byte) []byte {
	for range 2 {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(e.fd), uintptr(unsafe.Pointer(&buffer[0])), uintptr(len(buffer)), unix.MSG_TRUNC, 0, 0)
		if errno == 0 && int(n) <= len(buffer) {
			return buffer[:n]
		} else if errno == 0 {
			break
		}
	}
	return nil
}

// Overflows implements Link. The kernel's count starts again each time that it is read.
func (e *Ethernet) Overflows() uint64 {
	if stats, err := unix.GetsockoptTpacketStats(e.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		e.ring.overflows.Add(uint64(stats.Drops))
	}
	return e.ring.overflows.Load()
}
