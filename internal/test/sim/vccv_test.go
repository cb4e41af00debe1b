package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
)

// A wire is a pseudowire with the label or session ID 100 toward B, and 101 toward A.
type wire struct {
	wiretest.Combination
	ipv6 bool
}

// wires returns each allowed combination whose name holds all of parts, in each IP version.
func wires(parts ...string) (all []wire) {
	for _, c := range wiretest.Combinations() {
		if c.Allowed() && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(c.String()+"-", part) }) {
			all = append(all, wire{c, false}, wire{c, true})
		}
	}
	return all
}

func (x wire) address(node string) string {
	if x.ipv6 {
		return "2001:db8::" + node[len(node)-1:]
	}
	return node
}

func (x wire) endpoint(node string, port uint16) string {
	return netip.AddrPortFrom(netip.MustParseAddr(x.address(node)), port).String()
}

// end returns the setup of A or B, with more keys for the path.
func (x wire) end(self, keys string) setup {
	far, in, out := addrA, 100, 101
	if self == addrA {
		far, in, out = addrB, out, in
	}
	link := fmt.Sprintf("{name: %s, %[1]s: '%s'}", x.Link, x.address(self))
	if far = x.address(far); x.Link == "interface" {
		link, far = "{name: interface, interface: eth0}", map[int]string{100: addrA, 101: addrB}[in]
	}
	return setup{
		node: "address: '" + x.address(self) + "', id: " + self, links: link, keys: key7,
		paths: []string{fmt.Sprintf("{name: p, %s, %s}", x.Keys("src="+x.address(addrA)+",dst="+x.address(addrB), far, in, out), keys)},
	}
}

const (
	reflects  = "reflect: {discriminator: 1.2.3.4}"
	initiates = "monitor: {sbfd: 1.2.3.4, interval: 10ms}"
	monitors  = "monitor: {interval: 10ms}"
)

func (x wire) ends() (a, b setup) {
	if x.IsSBFD() {
		return x.end(addrA, initiates), x.end(addrB, reflects)
	}
	return x.end(addrA, monitors), x.end(addrB, monitors)
}

// frame builds one from the specifications. src and dst count only if it has IP.
func (x wire) frame(id int, src, dst string, message []byte) []byte {
	if x.HasIP() {
		message = wiretest.OneHopUDP(src, dst, message)
	}
	return wiretest.Under(x.Header(id, x.ipv6), message)
}

// inject gives B a frame on the wire's link, and returns what B sends for it.
func (x wire) inject(w *world, data []byte) []packet {
	f := map[string]frame.Frame{
		"interface": {Protocol: frame.MPLS, Peer: netip.MustParseAddrPort(addrB + ":0")}, "udp": {Peer: netip.MustParseAddrPort(x.endpoint(addrB, 6635))},
		"l2tp_udp": {Peer: netip.MustParseAddrPort(x.endpoint(addrB, 1701))}, "l2tp_ip": {Peer: netip.MustParseAddrPort(x.endpoint(addrB, l2tpOverIP))},
	}[x.Link]
	f.Data = data
	return w.provoke(packet{Frame: f, from: netip.MustParseAddrPort(x.endpoint(addrA, 50000))})
}

// chosen returns what the sender may choose: its port, and an address within 127/8.
func (x wire) chosen(t *testing.T, data []byte) (port uint16, loopback netip.Addr) {
	t.Helper()
	udp, size := len(data)-24-8, map[bool]int{false: 4, true: 16}[x.ipv6]
	loopback, _ = netip.AddrFromSlice(data[udp-size : udp])
	if port = binary.BigEndian.Uint16(data[udp:]); port < 49152 || !loopback.Unmap().IsLoopback() || loopback.Is4In6() != x.ipv6 {
		t.Errorf("%v: from port %d to %v", x, port, loopback)
	}
	return port, loopback
}

func TestEveryAllowedCombinationIsByteExactAndSeesACut(t *testing.T) {
	if len(wires()) != 2*(2*30+2*6) {
		t.Fatalf("%d wires", len(wires()))
	}
	for _, x := range wires() {
		w := newWorld(t, 1)
		a, b := w.pair(x.ends())
		w.run(2 * time.Second)
		w.expectHealthy(a)
		sent := w.record()
		w.run(20 * ms)

		s := a.session()
		got := (*sent)[slices.IndexFunc(*sent, func(p packet) bool { return strings.HasSuffix(p.from.Addr().String(), "1") })].Data
		message, to := fmt.Sprintf("20c0 03 18 %08x %08x %s", uint32(s.Local), uint32(b.session().Local), fastTimes), uint16(3784)
		if x.IsSBFD() {
			message, to = fmt.Sprintf("20c2 03 18 %08x 01020304 00002710 00000000 00000000", uint32(s.Local)), 7784
		}
		var src, dst string
		if x.HasIP() {
			port, loopback := x.chosen(t, got)
			src, dst = x.endpoint(addrA, port), netip.AddrPortFrom(loopback, to).String()
		}
		if want := x.frame(100, src, dst, wiretest.Hex(message)); !bytes.Equal(got, want) || s.CC.String() != x.CC || s.CV.String() != x.CV {
			t.Errorf("%v, selected %v and %v\n got %x\nwant %x", x, s.CC, s.CV, got, want)
		}

		w.carry = lose
		if took := w.runUntil(time.Second, func() bool { return a.session().SignalFail }); took < 20*ms || took > 31*ms {
			t.Errorf("%v: after %v: %s", x, took, brief(a.session()))
		}
		w.carry = deliver
		w.run(3 * time.Second)
		w.expectHealthy(a)
	}
}

func TestEveryForbiddenCombinationIsRefusedByTheConfig(t *testing.T) {
	for _, c := range wiretest.Combinations() {
		a, b := wire{c, false}.ends()
		for node, s := range map[string]setup{addrA: a, addrB: b} {
			_, err := config.ParseYAML(s.yaml(node))
			if problems, _ := errors.AsType[config.Problems](err); (err == nil) != c.Allowed() || err != nil && !strings.HasPrefix(problems[0].Key, "paths[0].vccv") {
				t.Errorf("%v: %v", c, err)
			}
		}
	}
}

// pseudowire is A's or B's end of an MPLS pseudowire on Ethernet.
func pseudowire(self, keys string) setup {
	sides := "in: {label: 100}, out: {link: core, next_hop: " + addrA + ", labels: [101]}"
	if self == addrA {
		sides = "in: {label: 101}, out: {link: core, next_hop: " + addrB + ", labels: [100]}"
	}
	return setup{keys: key7, paths: []string{"{name: p, fec: 'static-pw:service=1,src=192.0.2.1,src-ac=1,dst=192.0.2.2,dst-ac=2', " + sides + ", " + keys + "}"}}
}

func TestTypesAreSelectedFromWhatThePeerAdvertised(t *testing.T) {
	for vccv, want := range map[string]string{
		"":                                   "control-word bfd-ach-status",
		"signals_status: true":               "control-word bfd-ach",
		"control_word: false":                "gal bfd-ach-status",
		"peer: {cc: 0x06, cv: 0x16}":         "router-alert bfd-ach",
		"peer: {cc: ttl, cv: [bfd-udp, 64]}": "ttl bfd-udp",
		"control_word: false, peer: {cc: 0x07, cv: 0x3e}": "router-alert bfd-udp-status",
	} {
		s := newWorld(t, 1).start(addrA, pseudowire(addrA, "vccv: {"+vccv+"}, monitor: {}")).session()
		if got := fmt.Sprint(s.CC, " ", s.CV); got != want {
			t.Errorf("%s: %s, want %s", vccv, got, want)
		}
	}
	for vccv, want := range map[string]string{
		"cc: ttl, cv: bfd-udp, peer: {cc: 0x03, cv: 0x04}": "the control channel: this end has CC [ttl] and CV [bfd-udp]; the peer has CC [control-word, router-alert] and CV [bfd-udp]",
		"cc: ttl, cv: bfd-udp, peer: {cc: 0x04, cv: 0x02}": "BFD: this end has CC [ttl] and CV [bfd-udp]; the peer has CC [ttl] and CV [lsp-ping]",
	} {
		if _, err := config.ParseYAML(pseudowire(addrA, "vccv: {"+vccv+"}, monitor: {}").yaml(addrA)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", vccv, err)
		}
	}
}

func TestCircuitStatusGoesWhereTheTypeCarriesIt(t *testing.T) {
	for _, x := range wires("-cw-control-word-bfd") {
		w := newWorld(t, 1)
		a, b := w.pair(x.ends())
		w.run(2 * time.Second)
		if !strings.HasSuffix(x.CV, "status") {
			if _, err := a.Agent.SetCircuit("p", session.Circuit{ReceiveFault: true}); !errors.Is(err, path.ErrCannot) {
				t.Errorf("%v: %v", x, err)
			}
			continue
		}
		for _, step := range []struct {
			session.Circuit
			diag bfd.Diag
			far  defect.Set
		}{
			{session.Circuit{ReceiveFault: true}, 6, defect.RemoteCircuitRxFault},
			{session.Circuit{TransmitFault: true}, 8, defect.RemoteCircuitTxFault},
			{session.Circuit{}, 0, 0},
		} {
			changed, err := a.Agent.SetCircuit("p", step.Circuit)
			w.run(ms)
			if s := b.session(); !changed || err != nil || s.Peer.Diag != step.diag || s.Defects != step.far || s.State != bfd.Up || s.Downs != 0 || s.SignalFail {
				t.Errorf("%v, %+v: %v, %s", x, step, err, brief(s))
			}
		}
		w.expectHealthy(a, b)
	}
}

func TestTransportFunctionsAreBootstrappedOnAPseudowire(t *testing.T) {
	for vccv, header := range map[string]string{
		"vccv: {}": "00064fff", "vccv: {cc: router-alert}": "00001eff 00064fff", "vccv: {cc: ttl}": "00064f01",
		"vccv: {control_word: false}": "00064eff 0000df01", "block: false": "00064eff 0000df01",
	} {
		for _, dialect := range []string{"rfc7759", "draft01"} {
			w := newWorld(t, 1)
			sent := w.record()
			a, b := w.pair(pseudowire(addrA, vccv+", monitor: {cv: true, interval: 10ms, delay: true, traffic_class: 7, bootstrap: "+dialect+"}"), pseudowire(addrB, vccv))
			w.run(3 * time.Second)
			w.expectHealthy(a, b)
			const sourceMEP = "0002 0016 00000000 c0000201 00000001 01 08 0000000000000001"
			for _, rest := range []string{"10000025 0001", "10000022 20c0", "1000000c", "10000023 20c0 0318" + strings.Repeat("x", 40) + sourceMEP} {
				pattern := strings.ReplaceAll(header+rest, " ", "")
				if !slices.ContainsFunc(*sent, func(p packet) bool { return matches(p.Data[:min(len(pattern)/2, len(p.Data))], pattern) }) {
					t.Errorf("%s, %s: no frame starts with %s", vccv, dialect, pattern)
				}
			}
			if probe := a.pingOnce("p", probe.PingOptions{}); probe.Result.Code != lspping.Egress || b.session().ReceivedMEP == nil {
				t.Errorf("%s, %s: %+v", vccv, dialect, probe)
			}
		}
	}
}

// The customer's frame is, byte for byte, one that would end the session or be answered.
func TestCustomerFramesAreNeverTakenForOAM(t *testing.T) {
	for _, x := range wires() {
		w := newWorld(t, 1)
		a, b := w.pair(x.ends())
		w.run(2 * time.Second)
		a.kill()
		message, port := wiretest.Hex(fmt.Sprintf("2700 03 18 %08x %08x %s", uint32(b.session().Peer.Discriminator), uint32(b.session().Local), fastTimes)), "3784"
		if x.IsSBFD() {
			message, port = seamlessRequest, "7784"
		}
		oam := x.frame(100, x.endpoint(addrA, 50000), x.loopback(port), message)
		customer := "00064fff" + map[bool]string{true: "00000001"}[x.ControlWord]
		if x.IsL2TP() {
			customer = strings.SplitAfter(x.Header(100, false), wiretest.Cookie)[0] + "40000001"
		}
		w.run(ms)
		before := b.dropped(drop.NotOAM)
		for from := range len(oam) - len(message) + 1 {
			x.inject(w, wiretest.Under(customer, oam[from:]))
			if b.dropped(drop.NotOAM) != before+uint64(from)+1 {
				t.Fatalf("%v: %s %x was read: %v", x, customer, oam[from:], b.Drops.Snapshot())
			}
		}
	}
}

func (x wire) loopback(port string) string {
	return map[bool]string{false: "127.0.0.1:", true: "[::ffff:127.0.0.1]:"}[x.ipv6] + port
}

func TestFrameOutsideTheAgreementIsDroppedWithItsCause(t *testing.T) {
	mplsWire, l2tpWire := wires("interface-cw-control-word-sbfd-udp")[0], wires("l2tp_ip", "sbfd-ach")[0]
	inIP := wiretest.OneHopUDP(addrA+":50000", "127.0.0.1:7784", seamlessRequest)
	for _, c := range []struct {
		wire
		data []byte
		want drop.Reason
	}{
		{mplsWire, wiretest.Under("00064fff 10000021", wiretest.UDP(addrA+":50000", "127.0.0.1:7784", seamlessRequest)), drop.VCCVTTL},
		{mplsWire, wiretest.Under("00064fff 10000008", seamlessRequest), drop.VCCVType},
		{mplsWire, wiretest.Under("00064eff 0000df01 10000021", inIP), drop.VCCVType},
		{mplsWire, wiretest.Under("00064f01", inIP), drop.VCCVType},
		{mplsWire, wiretest.Under("00064fff 11000021", inIP), drop.ACH},
		{mplsWire, wiretest.Under("00065fff 10000021", inIP), drop.NotOAM},
		{l2tpWire, wiretest.Under("00000064 0123456789abcdee 80000008", seamlessRequest), drop.L2TPCookie},
		{l2tpWire, wiretest.Under("00000064 80000008", seamlessRequest), drop.L2TPCookie},
		{l2tpWire, wiretest.Under("00000065 0123456789abcdef 80000008", seamlessRequest), drop.L2TPSession},
		{l2tpWire, wiretest.Under("00000000 c8030000", seamlessRequest), drop.NotOAM},
		{l2tpWire, wiretest.Hex("00000064 0123456789abcdef 80000008 20c2 03 18 0000000a 01020305 0000c350 00000000 00000000"), drop.ReflectDiscriminator},
	} {
		w := newWorld(t, 1)
		b := w.start(addrB, c.end(addrB, reflects))
		if answers := c.inject(w, c.data); len(answers) > 0 || b.dropped(c.want) != 1 {
			t.Errorf("%x: %d answers; %v, want %v", c.data, len(answers), b.Drops.Snapshot(), c.want)
		}
	}
}
