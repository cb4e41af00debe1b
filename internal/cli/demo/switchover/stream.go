package switchover

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"time"

	"golang.org/x/net/ipv4"
)

// A stream is numbered user packets from A to B, one each millisecond.
type stream struct {
	in    *ipv4.PacketConn
	links map[string]int // B's interfaces
	next  uint32         // the number that is due
}

// startStream sends until ctx ends.
func startStream(ctx context.Context, n *network) (*stream, error) {
	s := &stream{links: make(map[string]int)}
	var in, out *net.UDPConn
	if err := n.b.do(func() error {
		all, err := net.Interfaces()
		for _, link := range all {
			s.links[link.Name] = link.Index
		}
		if err == nil {
			in, err = net.ListenUDP("udp4", &net.UDPAddr{IP: user})
		}
		return err
	}); err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = in.Close() })
	_ = in.SetReadBuffer(4 << 20) // the kernel gives what it allows
	s.in = ipv4.NewPacketConn(in)
	if err := s.in.SetControlMessage(ipv4.FlagInterface, true); err != nil {
		return nil, err
	}
	if err := n.a.do(func() (err error) {
		out, err = net.ListenUDP("udp4", nil)
		return err
	}); err != nil {
		return nil, err
	}
	go func() {
		defer func() { _ = out.Close() }()
		for number, tick := uint32(0), time.Tick(time.Millisecond); ctx.Err() == nil; number++ {
			_, _ = out.WriteTo(binary.BigEndian.AppendUint32(nil, number), in.LocalAddr())
			<-tick
		}
	}()
	return s, nil
}

// await returns how many packets were lost until the traffic had settled on that link.
func (s *stream) await(link string) (lost int, err error) {
	const settled = 50 // packets in a row
	first, arrived := s.next, 0
	for number, run := make([]byte, 4), 0; run < settled; arrived++ {
		_, arrival, _, err := s.in.ReadFrom(number)
		if err != nil {
			return 0, fmt.Errorf("no user traffic came on the %s link within %v of the start", link, timeLimit)
		}
		s.next = max(s.next, binary.BigEndian.Uint32(number)+1)
		if run++; arrival.IfIndex != s.links[link] {
			run = 0
		}
	}
	return int(s.next-first) - arrived, nil
}
