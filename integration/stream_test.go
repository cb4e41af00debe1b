package integration

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// userPrefix returns the nth of the prefixes that user traffic goes to, all in userRange.
func userPrefix(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(n >> 6), byte(n << 2)}), 30)
}

const userRange = "198.18.0.0/16"

// A stream is numbered user packets, which go to each of a number of prefixes in turn.
type stream struct {
	mu      sync.Mutex
	packets []streamPacket // by number
}

type streamPacket struct {
	sent time.Time
	link string // on which it arrived, if it has
}

// startStream sends so many packets each millisecond until the test ends.
func startStream(from, to *host, prefixes, perMS int) *stream {
	t, s := from.t, &stream{}
	var out, in *net.UDPConn
	listen := func(conn **net.UDPConn) func() error {
		return func() (err error) {
			*conn, err = net.ListenUDP("udp4", nil)
			return err
		}
	}
	must(t, errors.Join(from.do(listen(&out)), to.do(listen(&in))))
	t.Cleanup(func() { _, _ = out.Close(), in.Close() })
	raw, err := in.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20)) }))
	links, err := to.LinkList()
	must(t, err)
	names := make(map[int]string)
	for _, l := range links {
		names[l.Attrs().Index] = l.Attrs().Name
	}
	receiver := ipv4.NewPacketConn(in)
	must(t, receiver.SetControlMessage(ipv4.FlagInterface, true))
	go s.receive(receiver, names)

	const stride = 7919 // a prime, so that any few packets sample the whole table
	port := in.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	repeatUntilCleanup(t, func() {
		for range perMS {
			s.mu.Lock()
			n := len(s.packets)
			s.packets = append(s.packets, streamPacket{sent: time.Now()})
			s.mu.Unlock()
			_, _ = out.WriteToUDPAddrPort(binary.BigEndian.AppendUint32(nil, uint32(n)), netip.AddrPortFrom(userPrefix(n*stride%prefixes).Addr().Next(), port))
		}
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(ms))), nil)
	})
	return s
}

func (s *stream) receive(conn *ipv4.PacketConn, links map[int]string) {
	for number := make([]byte, 4); ; {
		_, arrival, _, err := conn.ReadFrom(number)
		if err != nil {
			return
		}
		s.mu.Lock()
		s.packets[binary.BigEndian.Uint32(number)].link = links[arrival.IfIndex]
		s.mu.Unlock()
	}
}

// next is the number of the next packet.
func (s *stream) next() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.packets)
}

// A stretch is consecutive packets of a stream.
type stretch []streamPacket

// runOn returns the packets from a number on, up to the end of the first n in a row that have
// arrived on that link.
func (s *stream) runOn(link string, from, n int) (stretch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	run := 0
	for i, p := range s.packets[from:] {
		if run++; p.link != link {
			run = 0
		} else if run == n {
			return slices.Clone(s.packets[from : from+i+1]), nil
		}
	}
	return nil, fmt.Errorf("no %d packets in a row arrived on %q: %v", n, link, stretch(s.packets[from:]))
}

// ways returns the links that the packets took, in order, with "" for a loss.
func (s stretch) ways() (links []string) {
	for _, p := range s {
		links = append(links, p.link)
	}
	return slices.Compact(links)
}

func (s stretch) String() string {
	ways := s.ways()
	return fmt.Sprintf("%d of %d were lost, and they went by %q", s.lost(), len(s), ways[:min(len(ways), 12)])
}

func (s stretch) lost() (n int) {
	for _, p := range s {
		if p.link == "" {
			n++
		}
	}
	return n
}

// outage is the time from the last packet before any loss to the first after all loss. The
// stretch must begin and end with one that arrived.
func (s stretch) outage() time.Duration {
	first, last := -1, -1
	for i, p := range s {
		if p.link == "" {
			if last = i; first < 0 {
				first = i
			}
		}
	}
	if first < 0 {
		return 0
	}
	return s[last+1].sent.Sub(s[max(first-1, 0)].sent)
}
