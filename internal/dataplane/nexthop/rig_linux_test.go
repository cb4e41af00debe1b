package nexthop

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

const (
	site    ID = 4_000_000_001
	nowhere    = ""
)

// A rig is a router with the links l0, l1 and l2, whose far ends are f0, f1 and f2. Packets to forward come in on l3.
type rig struct {
	testing.TB
	*Kernel
	tap, sent int
	senders   map[string]net.Conn

	problemsMu sync.Mutex
	problems   map[ID]error
}

func inRig(t testing.TB, body func(*rig)) {
	t.Helper()
	namespace.Run(t, func() { body(newRig(t)) })
}

// newRig needs a new network namespace.
func newRig(t testing.TB) *rig {
	t.Helper()
	_, err := exec.LookPath("ip")
	namespace.Need(t, "iproute2", err)
	r := &rig{TB: t, problems: make(map[ID]error), senders: make(map[string]net.Conn)}
	r.ip("link set lo up", "address add 192.0.2.1/32 dev lo", "address add 2001:db8::1/128 dev lo nodad")
	for i := range 4 {
		r.addLink(i)
	}
	for key, value := range map[string]string{"ipv4/ip_forward": "1", "ipv6/conf/all/forwarding": "1", "ipv4/conf/all/rp_filter": "0", "ipv4/conf/l3/rp_filter": "0"} {
		r.sysctl(key, value)
	}
	r.tap, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(networkOrder(unix.ETH_P_ALL)))
	r.must(err)
	r.Kernel = r.open()
	return r
}

func networkOrder(v uint16) uint16 { return native.Uint16([]byte{byte(v >> 8), byte(v)}) }

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) sysctl(key, value string) { r.must(os.WriteFile("/proc/sys/net/"+key, []byte(value), 0)) }

func (r *rig) open() *Kernel {
	k, err := Open(func(id ID, err error) {
		r.problemsMu.Lock()
		defer r.problemsMu.Unlock()
		r.problems[id] = err
	})
	r.must(err)
	r.Cleanup(func() { _ = k.Close() })
	return k
}

func (r *rig) ip(commands ...string) string {
	r.Helper()
	c := exec.CommandContext(r.Context(), "ip", "-batch", "-")
	c.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	out, err := c.CombinedOutput()
	if err != nil {
		r.Fatalf("ip %q: %v: %s", commands, err, out)
	}
	return string(out)
}

func (r *rig) addLink(i int) {
	r.ip(fmt.Sprintf("link add name l%d index %d arp off type veth peer name f%[1]d index %[3]d", i, 10+i, 20+i),
		fmt.Sprintf("link set dev f%d up", i), fmt.Sprintf("link set dev l%d up", i))
	r.shows(fmt.Sprintf("link show dev l%d", i), "state UP", 1)
}

// The gateways are on no subnet of the router's.
func hop4(i int) Hop {
	return Hop{Interface: 10 + i, Gateway: netip.AddrFrom4([4]byte{10, 0, byte(i), 2})}
}
func hop6(i int) Hop {
	return Hop{Interface: 10 + i, Gateway: netip.MustParseAddr(fmt.Sprintf("fd00:%d::2", i))}
}

func prefixes(first, n int) (all []netip.Prefix) {
	for i := first; i < first+n; i++ {
		all = append(all, netip.PrefixFrom(netip.AddrFrom4([4]byte{198, byte(18 + i>>16), byte(i >> 8), byte(i)}), 32))
	}
	return all
}

func (r *rig) move(routes []netip.Prefix, hops ...Hop) { r.Set([]Group{{site, hops, routes}}) }

func (r *rig) eventually(check func() error) {
	r.Helper()
	for until := time.Now().Add(20 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(until) {
			r.Fatalf("%v\n%.3000s", err, r.ip("nexthop", "route"))
		}
	}
}

// shows waits until the output of an ip command has that text so many times.
func (r *rig) shows(command, text string, times int) {
	r.Helper()
	r.eventually(func() error {
		if n := strings.Count(r.ip(command), text); n != times {
			return fmt.Errorf("ip %s has %q %d times, want %d", command, text, n, times)
		}
		return nil
	})
}

func (r *rig) reports(text string) {
	r.Helper()
	r.eventually(func() error {
		r.problemsMu.Lock()
		defer r.problemsMu.Unlock()
		if got := fmt.Sprint(r.problems[site]); !strings.Contains(got, text) {
			return fmt.Errorf("the report is %q, want %q", got, text)
		}
		return nil
	})
}

// arrives waits until a forwarded packet, and one from a socket that stays connected, are seen only on that far end.
func (r *rig) arrives(to, want string) {
	r.Helper()
	r.eventually(func() error {
		forwarded, local := r.trace(to, r.forward), r.trace(to, r.send)
		if forwarded != want || local != want {
			return fmt.Errorf("to %s, a forwarded packet is seen on %q and a local one on %q, want %q", to, forwarded, local, want)
		}
		return nil
	})
}

func (r *rig) trace(to string, send func(string, []byte)) (seen string) {
	r.sent++
	mark, b := fmt.Appendf(nil, "packet %08d", r.sent), make([]byte, 2048)
	send(to, mark)
	time.Sleep(2 * time.Millisecond)
	for {
		n, from, err := unix.Recvfrom(r.tap, b, unix.MSG_DONTWAIT)
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return seen
		}
		if link.Pkttype != unix.PACKET_OUTGOING && link.Ifindex != 13 && bytes.HasSuffix(b[:n], mark) {
			if link.Ifindex == loopback {
				seen += "lo"
			} else {
				seen += fmt.Sprint("f", link.Ifindex-20)
			}
		}
	}
}

func (r *rig) send(to string, payload []byte) {
	if r.senders[to] == nil {
		c, err := new(net.Dialer).DialContext(r.Context(), "udp", net.JoinHostPort(to, "9"))
		if err != nil {
			return // no route
		}
		r.senders[to] = c
	}
	_, _ = r.senders[to].Write(payload)
}

func (r *rig) forward(to string, payload []byte) {
	const experiment = 253
	in, err := net.InterfaceByName("l3")
	r.must(err)
	link := &unix.SockaddrLinklayer{Ifindex: 23, Halen: 6, Protocol: networkOrder(unix.ETH_P_IP)}
	copy(link.Addr[:], in.HardwareAddr)
	var header gopacket.SerializableLayer = &layers.IPv4{Version: 4, TTL: 4, Protocol: experiment, SrcIP: net.IP{203, 0, 113, 9}, DstIP: net.ParseIP(to)}
	if strings.Contains(to, ":") {
		link.Protocol = networkOrder(unix.ETH_P_IPV6)
		header = &layers.IPv6{Version: 6, HopLimit: 4, NextHeader: experiment, SrcIP: net.ParseIP("2001:db8:9::9"), DstIP: net.ParseIP(to)}
	}
	b := gopacket.NewSerializeBuffer()
	r.must(gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, header, gopacket.Payload(payload)))
	r.must(unix.Sendto(r.tap, b.Bytes(), 0, link))
}
