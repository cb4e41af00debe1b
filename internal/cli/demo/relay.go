package demo

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/lspoam/lspoam/mpls"
)

const largestDatagram = 1<<16 - 1

// A relay stands for the network between two nodes' UDP links.
type relay struct {
	conn *net.UDPConn
	ends [2]netip.AddrPort
	cut  atomic.Bool
	// crossed holds the labels to swap, as a forwarder with a wrong table would.
	crossed atomic.Pointer[map[mpls.Label]mpls.Label]
	done    chan error
}

// startRelay writes to capture all that the nodes send, even while it is cut.
func startRelay(at, a, b netip.AddrPort, capture io.Writer) (*relay, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, fmt.Errorf("cannot start the relay: %w", err)
	}
	r := &relay{conn: conn, ends: [2]netip.AddrPort{a, b}, done: make(chan error)}
	go func() { r.done <- r.forward(pcapgo.NewWriter(capture)) }()
	return r, nil
}

// forward carries on after a failed write to the capture, and returns that error.
func (r *relay) forward(capture *pcapgo.Writer) error {
	failure := capture.WriteFileHeader(largestDatagram, layers.LinkTypeRaw)
	buffer := make([]byte, largestDatagram)
	for {
		n, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return failure
		}
		to := r.ends[0]
		if from == to {
			to = r.ends[1]
		}
		if crossed := r.crossed.Load(); crossed != nil {
			swapTopLabel(buffer[:n], *crossed)
		}
		if !r.cut.Load() {
			_, _ = r.conn.WriteToUDPAddrPort(buffer[:n], to)
		}
		if failure == nil {
			failure = record(capture, from, to, buffer[:n])
		}
	}
}

func swapTopLabel(frame []byte, swaps map[mpls.Label]mpls.Label) {
	if stack, _, err := mpls.ParseStack(nil, frame); err == nil {
		stack[0].Label = cmp.Or(swaps[stack[0].Label], stack[0].Label)
		stack.Append(frame[:0])
	}
}

func (r *relay) stop() error {
	_ = r.conn.Close()
	if err := <-r.done; err != nil {
		return fmt.Errorf("cannot save the traffic: %w", err)
	}
	return nil
}

// record writes a datagram as it would look with no relay in between.
func record(capture *pcapgo.Writer, from, to netip.AddrPort, payload []byte) error {
	ip := &layers.IPv4{Version: 4, TTL: 255, Protocol: layers.IPProtocolUDP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	packet := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(packet, options, ip, udp, gopacket.Payload(payload)); err != nil {
		return err
	}
	size := len(packet.Bytes())
	return capture.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: size, Length: size}, packet.Bytes())
}
