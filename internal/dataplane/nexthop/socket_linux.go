package nexthop

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// batchSize keeps the refusals of one batch within a default receive buffer.
	batchSize = 64
	readSize  = 32 << 10
)

var native = binary.NativeEndian

// A message is one of rtnetlink's.
type message struct {
	kind, flags uint16
	sequence    uint32
	body        []byte
}

func messages(b []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for len(b) >= unix.SizeofNlMsghdr {
			n := int(native.Uint32(b))
			if n < unix.SizeofNlMsghdr || n > len(b) ||
				!yield(message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.SizeofNlMsghdr:n]}) {
				return
			}
			b = b[min(len(b), (n+3)&^3):]
		}
	}
}

func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= 4 {
			n := int(native.Uint16(b))
			if n < 4 || n > len(b) || !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[4:n]) {
				return
			}
			b = b[min(len(b), (n+3)&^3):]
		}
	}
}

func appendAttribute(b []byte, kind uint16, value []byte) []byte {
	b = native.AppendUint16(native.AppendUint16(b, uint16(4+len(value))), kind)
	return append(append(b, value...), make([]byte, -len(value)&3)...)
}

func append16(b []byte, kind, value uint16) []byte {
	return appendAttribute(b, kind, native.AppendUint16(make([]byte, 0, 2), value))
}

func append32(b []byte, kind uint16, value uint32) []byte {
	return appendAttribute(b, kind, native.AppendUint32(make([]byte, 0, 4), value))
}

// refusal returns the error in an NLMSG_ERROR or NLMSG_DONE, with the kernel's own words.
func (m message) refusal() error {
	errno := unix.Errno(-int32(native.Uint32(m.body)))
	if errno == 0 {
		return nil
	}
	if m.kind == unix.NLMSG_ERROR && m.flags&unix.NLM_F_ACK_TLVS != 0 {
		for kind, value := range attributes(m.body[unix.SizeofNlMsgerr:]) {
			if kind == unix.NLMSGERR_ATTR_MSG {
				return fmt.Errorf("%s (%w)", strings.TrimRight(string(value), "\x00"), errno)
			}
		}
	}
	return errno
}

// A socket makes requests for one goroutine at a time. The kernel carries them out within the
// write, so it asks for no acknowledgements: what has not been refused by then has been done.
type socket struct {
	fd       int
	port     uint32
	sequence uint32
	in, out  []byte
}

func openSocket() (*socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	s := &socket{fd: fd, in: make([]byte, readSize)}
	for _, option := range []int{unix.NETLINK_CAP_ACK, unix.NETLINK_EXT_ACK, unix.NETLINK_GET_STRICT_CHK} {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, option, 1))
	}
	err = errors.Join(err, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}))
	name, nameErr := unix.Getsockname(fd)
	if err = errors.Join(err, nameErr); err != nil {
		return nil, errors.Join(err, s.close())
	}
	if name, ok := name.(*unix.SockaddrNetlink); ok {
		s.port = name.Pid
	}
	return s, nil
}

func (s *socket) close() error {
	fd := s.fd
	s.fd = -1
	return unix.Close(fd)
}

// write returns the sequence number of the first message.
func (s *socket) write(batch ...message) (first uint32, err error) {
	first, b := s.sequence+1, s.out[:0]
	for _, m := range batch {
		s.sequence++
		b = native.AppendUint32(b, uint32(unix.SizeofNlMsghdr+len(m.body)))
		b = native.AppendUint16(native.AppendUint16(b, m.kind), m.flags|unix.NLM_F_REQUEST)
		b = append(native.AppendUint32(native.AppendUint32(b, s.sequence), 0), m.body...)
	}
	s.out = b
	_, err = unix.Write(s.fd, b)
	return first, err
}

func (s *socket) read() ([]byte, error) {
	n, _, err := unix.Recvfrom(s.fd, s.in, unix.MSG_DONTWAIT)
	return s.in[:max(n, 0)], err
}

// A request is a change, and what to do with its outcome.
type request struct {
	message
	done func(error)
}

func (s *socket) do(requests []request) {
	batch := make([]message, 0, batchSize)
	for chunk := range slices.Chunk(requests, batchSize) {
		batch = batch[:0]
		for _, r := range chunk {
			batch = append(batch, r.message)
		}
		var refusals [batchSize]error
		first, err := s.write(batch...)
		for err == nil {
			var b []byte
			b, err = s.read()
			for m := range messages(b) {
				if i := m.sequence - first; m.kind == unix.NLMSG_ERROR && i < batchSize {
					refusals[i] = m.refusal()
				}
			}
		}
		for i, r := range chunk {
			if refusals[i] == nil && !errors.Is(err, unix.EAGAIN) {
				refusals[i] = err
			}
			r.done(refusals[i])
		}
	}
}

// dump calls each with the body of every answer, which is valid only for that call.
func (s *socket) dump(kind uint16, header []byte, each func([]byte)) error {
	sequence, err := s.write(message{kind: kind, flags: unix.NLM_F_DUMP, body: header})
	for err == nil {
		var b []byte
		b, err = s.read()
		for m := range messages(b) {
			switch {
			case m.sequence != sequence:
			case m.kind == unix.NLMSG_DONE || m.kind == unix.NLMSG_ERROR:
				return m.refusal()
			default:
				each(m.body)
			}
		}
	}
	return err
}
