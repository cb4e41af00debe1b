package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// A relay carries the MPLS frames between two hosts that have no IP address. It pads
// short frames, as Ethernet does.
type relay struct {
	a, b *host
	rule atomic.Pointer[rule]
}

// A rule may change a frame. It reports whether the frame goes on.
type rule func(toB bool, frame []byte) bool

func (r *relay) follow(f rule) { r.rule.Store(&f) }

func passAll(bool, []byte) bool { return true }

// newRelay holds each frame toward B back for at least delay, and keeps their order.
func newRelay(t testing.TB, delay time.Duration) *relay {
	t.Helper()
	r := &relay{a: newHost(t), b: newHost(t)}
	r.follow(passAll)
	var sockets [2]int
	for i, h := range []*host{r.a, r.b} {
		side := newHost(t)
		must(t, h.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0", TxQLen: -1}, PeerName: "eth0", PeerNamespace: netlink.NsFd(side.ns)}))
		for _, h := range []*host{h, side} {
			var err error
			h.eth0, err = h.LinkByName("eth0")
			must(t, err)
			must(t, h.LinkSetUp(h.eth0))
		}
		sockets[i] = side.socketFor(unix.ETH_P_MPLS_UC)
	}
	var stop atomic.Bool
	var running sync.WaitGroup
	t.Cleanup(func() { stop.Store(true); running.Wait() })
	for i, delay := range []time.Duration{delay, 0} {
		type held struct {
			frame []byte
			until time.Time
		}
		queue := make(chan held, 1<<16)
		running.Go(func() {
			defer close(queue)
			for buffer := make([]byte, 2048); !stop.Load(); {
				if n, _ := unix.Read(sockets[i], buffer); n > 0 && (*r.rule.Load())(i == 0, buffer[:n]) {
					queue <- held{bytes.Clone(buffer[:n]), time.Now().Add(delay)}
				}
			}
		})
		running.Go(func() {
			for h := range queue {
				time.Sleep(time.Until(h.until))
				_, _ = unix.Write(sockets[1-i], wiretest.PadFrame(h.frame))
			}
		})
	}
	return r
}

const labelsAt = 14

// swapping swaps those pairs of top labels.
func swapping(pairs ...uint32) rule {
	return func(_ bool, frame []byte) bool {
		entry := binary.BigEndian.Uint32(frame[labelsAt:])
		for i, label := range pairs {
			if entry>>12 == label {
				binary.BigEndian.PutUint32(frame[labelsAt:], entry&0xfff|pairs[i^1]<<12)
			}
		}
		return true
	}
}

var userPayload = wiretest.UDP("10.0.0.1:49153", "10.0.0.2:9", bytes.Repeat([]byte("user"), 18))

func isUser(frame []byte) bool { return bytes.HasSuffix(frame, userPayload) }

// A forwarder stands for whatever sends and takes a host's user traffic.
type forwarder struct {
	t  testing.TB
	fd int
}

// forwarder gets arriving frames where the kernel's MPLS routing would.
func (h *host) forwarder() forwarder { return forwarder{h.t, h.socketFor(unix.ETH_P_MPLS_UC)} }

// send sends user frames to a MAC address, under the label stack entries that stack spells.
func (f forwarder) send(count int, mac []byte, stack string) {
	f.t.Helper()
	frame := wiretest.Under(fmt.Sprintf("%x 020000000001 8847 %s", mac, stack), userPayload)
	for range count {
		_, err := unix.Write(f.fd, frame)
		must(f.t, err)
	}
}

// takeUntil counts the user frames that arrive before one under the stack last.
func (f forwarder) takeUntil(last string) (count int) {
	f.t.Helper()
	buffer, deadline := make([]byte, 2048), time.Now().Add(patience)
	for time.Now().Before(deadline) {
		switch n, _ := unix.Read(f.fd, buffer); {
		case n <= 0 || !isUser(buffer[:n]):
		case bytes.HasPrefix(buffer[labelsAt:], wiretest.Hex(last)):
			return count
		default:
			count++
		}
	}
	f.t.Fatalf("no frame came under %s", last)
	return count
}

func (h *host) mac() []byte { return h.eth0.Attrs().HardwareAddr }
