package bpf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/test/namespace"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

// Parts of frames. The program checks no checksum, so they are zero.
const (
	macA, macB = "020000000002", "020000000003"

	label200, bottom200  = "000c80ff", "000c81ff"
	bottom300, bottom301 = "0012c1ff", "0012d1ff"
	label300             = "0012c0ff"
	entropy, lastEntropy = "00007000 12345000", "00007000 12345100"
	gal, ccHeader        = "0000d101", "10000022"

	toLoopback   = "45000034 00004000 01110000 c0000201 7f000001"
	toCustomer   = "45000034 00004000 40110000 c0000201 c6336407"
	withAlert    = "46000038 00004000 01110000 c0000201 7f010203 94040000"
	source6      = "20010db8000000000000000000000001"
	toMapped     = "60000000 00201101" + source6 + "00000000000000000000ffff7f000001"
	toLoopback6  = "60000000 00280001" + source6 + "00000000000000000000000000000001 1100050200450100"
	toCustomer6  = "60000000 00201140" + source6 + "20010db8000000000000000000000007"
	bfdUDP       = "c0000ec8 00200000"
	multihopUDP  = "c00012b0 00200000"
	echoUDP      = "0daf0daf 00200000"
	seamlessUDP  = "c0001e68 00200000"
	dnsUDP       = "c0000035 00200000"
	customerData = toCustomer + dnsUDP
)

// A bench is a Kernel on the link eth0, whose next hop 10.0.0.2 has macA. What passes arrives at
// eth1.
type bench struct {
	*Kernel
	t             *testing.T
	index, socket int
}

func newBench(t *testing.T) *bench {
	b := &bench{Kernel: NewKernel(), t: t}
	newVeth(t)
	links := make(map[string]netlink.Link)
	for _, name := range []string{"eth0", "eth1"} {
		iface, err := netlink.LinkByName(name)
		check(t, err)
		check(t, netlink.LinkSetUp(iface))
		links[name] = iface
	}
	b.index = links["eth0"].Attrs().Index
	b.resolve("10.0.0.2", macA)
	check(t, b.SetLinks(map[string]int{"core": b.index}))
	namespace.Need(t, "eBPF", b.Prepare())
	t.Cleanup(b.Close)

	var err error
	b.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	check(t, err)
	t.Cleanup(func() { _ = unix.Close(b.socket) })
	check(t, unix.Bind(b.socket, &unix.SockaddrLinklayer{Protocol: networkMPLS(), Ifindex: links["eth1"].Attrs().Index}))
	check(t, unix.SetsockoptTimeval(b.socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 10}))
	return b
}

func networkMPLS() uint16 { return binary.NativeEndian.Uint16([]byte{0x88, 0x47}) }

func (b *bench) resolve(address, mac string) {
	check(b.t, netlink.NeighSet(&netlink.Neigh{LinkIndex: b.index, State: netlink.NUD_PERMANENT, IP: net.ParseIP(address), HardwareAddr: wiretest.Hex(mac)}))
}

func (b *bench) block(name int, out path.Out) *path.Path {
	p := pathTo(name, "10.0.0.2")
	out.Link = p.Out.Link
	if out.MAC == (path.MAC{}) && !out.NextHop.IsValid() {
		out.NextHop = p.Out.NextHop
	}
	p.Out, p.Section = &out, len(out.Labels) == 0
	check(b.t, errors.Join(b.Add(p), b.BlockOutgoing(p, true)))
	return p
}

// passes sends a frame. The kernel tells the sender when a tc program drops it.
func (b *bench) passes(mac, labelled string) bool {
	b.t.Helper()
	sent := slices.Concat(wiretest.Hex(mac+"020000000001 8847"+labelled), make([]byte, 24))
	err := unix.Sendto(b.socket, sent, 0, &unix.SockaddrLinklayer{Protocol: networkMPLS(), Ifindex: b.index})
	if errors.Is(err, unix.ENOBUFS) {
		return false
	}
	check(b.t, err)
	got := make([]byte, 200)
	n, err := unix.Read(b.socket, got)
	for errors.Is(err, unix.EINTR) {
		n, err = unix.Read(b.socket, got)
	}
	check(b.t, err)
	if !bytes.Equal(got[:n], sent) {
		b.t.Fatalf("sent %x, and %x arrived", sent, got[:n])
	}
	return true
}

func (b *bench) expect(pass bool, mac string, frames ...string) {
	b.t.Helper()
	for _, labelled := range frames {
		if b.passes(mac, labelled) != pass {
			b.t.Errorf("to %s, %s: want passes = %v", mac, labelled, pass)
		}
	}
}

func (b *bench) expectOnlyOAMUnder200() {
	b.t.Helper()
	b.expect(false, macA,
		bottom200+customerData, bottom200+toCustomer6+dnsUDP, bottom200+toLoopback+dnsUDP, label200+lastEntropy+customerData,
		label200+bottom300+customerData, label200+label300+gal+ccHeader, label200+entropy+bottom300+toLoopback+bfdUDP)
	b.expect(true, macA,
		label200+gal+ccHeader, bottom200+ccHeader, label200+entropy+gal+ccHeader, label200+lastEntropy+toLoopback+bfdUDP,
		bottom200+toLoopback+bfdUDP, bottom200+toLoopback+seamlessUDP, bottom200+withAlert+echoUDP,
		bottom200+toMapped+bfdUDP, bottom200+toLoopback6+echoUDP, bottom200+toCustomer+multihopUDP, bottom300+customerData)
}

func TestBlockedPathSendsOnlyItsOwnOAM(t *testing.T) {
	b := newBench(t)
	p := b.block(0, path.Out{Labels: []mpls.Label{200}})
	b.expectOnlyOAMUnder200()
	check(t, b.BlockOutgoing(p, false))
	b.expect(true, macA, bottom200+customerData)

	check(t, b.BlockOutgoing(p, true))
	b.expect(false, macA, bottom200+customerData)
	b.Remove(p)
	b.expect(true, macA, bottom200+customerData)
}

func TestOutgoingTrafficIsBlockedWithoutTCX(t *testing.T) {
	b := newBench(t)
	b.programs.close()
	b.programs = withoutTCX(t)
	b.received = newTable[flowKey](b.programs.LspoamFlows, newFlow)
	check(t, b.programs.attach(b.index))
	defer b.Close() // on this thread, which is in the namespace
	b.block(0, path.Out{Labels: []mpls.Label{200}})
	b.expectOnlyOAMUnder200()
}

func TestOutgoingBlockOutlastsNewLinksButNotTheKernel(t *testing.T) {
	b := newBench(t)
	b.block(0, path.Out{Labels: []mpls.Label{200}})
	check(t, b.SetLinks(map[string]int{"core": b.index, "edge": 0}))
	b.expect(false, macA, bottom200+customerData)
	b.Close()
	b.expect(true, macA, bottom200+customerData)
}

func TestBlockedPseudowireSparesOthersInItsTunnel(t *testing.T) {
	const flowLabel, lastFlowLabel, controlWord = "54321001", "54321101", "00000000"
	b := newBench(t)
	b.block(0, path.Out{Labels: []mpls.Label{200, 300}, FlowLabel: true})
	b.expect(false, macA, label200+label300+lastFlowLabel+controlWord, label200+entropy+label300+lastFlowLabel+controlWord)
	b.expect(true, macA, label200+bottom301+controlWord, bottom200+customerData,
		label200+label300+lastFlowLabel+ccHeader, label200+label300+flowLabel+gal+ccHeader, label200+label300+gal+ccHeader)
}

func TestBlockedSectionSendsNoLabelButTheGAL(t *testing.T) {
	b := newBench(t)
	b.block(0, path.Out{MAC: path.MAC{0x01, 0x00, 0x5e, 0x90, 0x00, 0x00}})
	b.expect(false, macB, bottom200+customerData, label200+gal+ccHeader)
	b.expect(true, macB, gal+ccHeader)
}

func TestOutgoingBlockFollowsOneNextHop(t *testing.T) {
	b := newBench(t)
	b.block(0, path.Out{Labels: []mpls.Label{200}})
	b.block(1, path.Out{Labels: []mpls.Label{300}, NextHop: netip.MustParseAddrPort("[fe80::3]:0")})
	b.expect(true, macB, bottom200+customerData, bottom300+customerData)

	b.resolve("10.0.0.2", macB)
	b.resolve("fe80::3", macB)
	for start := time.Now(); b.passes(macB, bottom200+customerData) || b.passes(macB, bottom300+customerData); time.Sleep(neighbourInterval / 5) {
		if time.Since(start) > time.Minute {
			t.Fatal("traffic to the new MAC address still passes")
		}
	}
	b.expect(true, macA, bottom200+customerData, bottom300+customerData)
}

func TestForwardedBFDIsOAMOnlyToALoopbackAddress(t *testing.T) {
	b := newBench(t)
	b.block(0, path.Out{Labels: []mpls.Label{200}})
	const drop = 2 // TC_ACT_SHOT
	for packet, dropped := range map[string]bool{
		toLoopback + bfdUDP: false, withAlert + echoUDP: false, toMapped + bfdUDP: false, toLoopback6 + echoUDP: false,
		toCustomer + multihopUDP: true, toCustomer6 + bfdUDP: true,
	} {
		// These are the fields of struct __sk_buff up to ingress_ifindex and ifindex.
		forwarded := [11]uint32{9: 1, 10: uint32(b.index)}
		verdict, err := b.programs.LspoamEgress.Run(&ebpf.RunOptions{Data: wiretest.Hex(macA + "020000000001 8847" + bottom200 + packet), Context: forwarded})
		if err != nil || (verdict == drop) != dropped {
			t.Errorf("%s: verdict %d, %v", packet, verdict, err)
		}
	}
}

func TestPathWithoutARealLabelOnEthernetIsNotBlocked(t *testing.T) {
	for _, out := range []*path.Out{
		nil, {}, {Labels: []mpls.Label{mpls.ExplicitNull}}, {Labels: []mpls.Label{16, 17, 18, 19, 20}},
		{Labels: []mpls.Label{200}, NextHop: netip.MustParseAddrPort("10.0.0.2:6635")},
	} {
		k, _, _ := attached()
		p := &path.Path{Name: "p", Out: out}
		check(t, k.Add(p))
		if k.BlockOutgoing(p, true) == nil {
			t.Errorf("%+v was blocked", out)
		}
	}
}
