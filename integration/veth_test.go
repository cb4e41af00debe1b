package integration

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// A lab is one path of the test of all dialects.
type lab struct {
	dialect, encap, fec string
	label               string // from A to B
	back                string // from B to A, if the path is bidirectional
	monitor             string
}

const staticLSP = "static-lsp:src=198.51.100.1,src-tunnel=7,dst=198.51.100.2,dst-tunnel=9,lsp="

var labs = []lab{
	{"rfc5884", "udp", "ldp:192.0.2.1/32", "101", "", ""},
	{"draft01", "udp", "bgp:192.0.2.2/32", "102", "", "integrity: true, timers: ping"},
	{"draft01", "gach", staticLSP + "3", "103", "203", "key: 1"},
	{"rfc7759", "udp", "rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1", "104", "", "key: 5, reply_mode: router-alert"},
	{"rfc7759", "gach", staticLSP + "5", "105", "205", "timers: ping, traffic_class: 5, key: 2"},
	{"rfc5884", "udp", "pwid:src=198.51.100.1,dst=198.51.100.2,id=42,type=5", "106", "206", "reply_mode: control-channel"},
	{"rfc5884", "udp", "ldp:192.0.2.7/32", "implicit-null", "", ""},
	{"rfc7759", "udp", "generic:192.0.2.8/32", "explicit-null", "", "key: 3"},
	{"rfc5884", "udp", "ldp:2001:db8:9::/48", "109", "", "reply_mode: router-alert"},
	{"rfc7759", "udp", "ldp:2001:db8:a::/48", "implicit-null", "", "key: 4"},
	{"rfc5884", "udp", "vpn:rd=65000:1,prefix=2001:db8:b::/48", "111", "211", ""},
	{"rfc5884", "udp", "l2vpn:rd=65000:2,src-ve=1,dst-ve=2,type=19", "112", "", ""},
	{"rfc5884", "udp", "genpw:src=192.0.2.1,dst=192.0.2.2,type=5,agi=1:0000fde800000001,saii=1:00000001,taii=1:00000002", "113", "", ""},
	{"rfc5884", "udp", "static-pw:service=1,src=192.0.2.1,src-ac=1,dst=192.0.2.2,dst-ac=2", "114", "", ""},
}

const labNode = `
node: {address: 198.51.100.%[1]d, address6: "2001:db8::%[1]d"}
links: [{name: core, interface: eth0}]
accept: {from: [198.51.100.0/24, "2001:db8::/64"], multiplier: 9}
keys:
  - {id: 1, type: simple, secret: one}
  - {id: 2, type: keyed-md5, secret: two}
  - {id: 3, type: meticulous-keyed-md5, secret: three}
  - {id: 4, type: keyed-sha1, secret: four}
  - {id: 5, type: meticulous-keyed-sha1, secret: five}
paths:
`

func labConfigs(t *testing.T, labs []lab) (a, b string) {
	a, b = fmt.Sprintf(labNode, 1), fmt.Sprintf(labNode, 2)
	for i, l := range labs {
		var in, out string
		nextHop := "198.51.100."
		if strings.Contains(l.fec, "2001:") {
			nextHop = "2001:db8::"
		}
		if l.back != "" {
			in, out = "in: {label: "+l.back+"},", fmt.Sprintf("out: {link: core, next_hop: '%s1', labels: [%s]}", nextHop, l.back)
		}
		a += fmt.Sprintf("  - {name: p%02d, fec: '%s', %s out: {link: core, next_hop: '%s2', labels: [%s]},\n", i, l.fec, in, nextHop, l.label)
		a += fmt.Sprintf("     monitor: {bootstrap: %s, encap: %s, interval: 100ms, multiplier: 9, %s}}\n", l.dialect, l.encap, l.monitor)
		b += fmt.Sprintf("  - {name: p%02d, fec: '%s', in: {label: %s}, %s}\n", i, l.fec, l.label, out)
	}
	return writeConfig(t, a), writeConfig(t, b)
}

func startLab(t *testing.T, hostA, hostB *host, labs []lab) (a, b *daemon) {
	configA, configB := labConfigs(t, labs)
	b = startDaemon(t, hostB, configB)
	a = startDaemon(t, hostA, configA)
	a.await(len(labs), isUp)
	b.await(len(labs), isUp)
	return a, b
}

func TestEveryDialectAndEncapSurvivesACut(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	endCapture := hostA.capture()
	a, b := startLab(t, hostA, hostB, labs)
	for _, s := range a.sessions() {
		a.run("ping", s.Name, "-c", "1", "--timeout", "20s").expect(t, 0, "egress for the FEC")
	}

	must(t, hostB.LinkSetDown(hostB.eth0))
	for _, d := range []*daemon{a, b} {
		d.await(len(labs), func(s session) bool { return hasFailed(s) && s.Defects[0] == "loss-of-continuity" })
	}
	must(t, hostB.LinkSetUp(hostB.eth0))
	ingress, egress := a.await(len(labs), isUp), b.await(len(labs), isUp)

	file := endCapture()
	expectWellFormed(t, file)
	seen := tshark(t, file, "bfd.sta == 3 && bfd.desired_min_tx_interval == 100000 && bfd.detect_time_multiplier == 9",
		"bfd.my_discriminator", "bfd.your_discriminator", "udp.dstport", "pwach.channel_type")
	for i, l := range labs {
		x, y := ingress[i], egress[i]
		if x.Bootstrap != l.dialect || y.Bootstrap != l.dialect || x.Encap != l.encap || y.Encap != l.encap || x.Remote != y.Local || x.DetectTime != 900_000 {
			t.Errorf("%+v\n%+v\n%+v", l, x, y)
		}
		want := fmt.Sprintf("0x%08x 0x%08x %s", x.Local, y.Local, map[string]string{"udp": "3784", "gach": "0x0022"}[l.encap])
		if !slices.ContainsFunc(seen, func(p map[string]string) bool {
			return p["bfd.my_discriminator"]+" "+p["bfd.your_discriminator"]+" "+p["udp.dstport"]+p["pwach.channel_type"] == want
		}) {
			t.Errorf("%+v: tshark saw no packet %q", l, want)
		}
	}
	for _, filter := range []string{
		"mpls_echo.msg_type == 1 && mpls.label == 101 && ip.ttl == 1 && ip.opt.ra == 0 && mpls_echo.tlv.fec.ldp_ipv4 == 192.0.2.1 && mpls_echo.bfd_discriminator",
		"mpls_echo.msg_type == 1 && ipv6.opt.router_alert == 69 && mpls_echo.tlv.fec.ldp_ipv6 == 2001:db8:9::",
		"mpls_echo.msg_type == 1 && pwach.channel_type == 0x25 && mpls_echo.tlv.type == 27 && mpls_echo.lspping.tlv.lsp.no == 5",
		"mpls_echo.msg_type == 1 && mpls_echo.tlv.fec.l2cid_vcid == 42",
		"mpls_echo.msg_type == 2 && !mpls && mpls_echo.return_code == 3 && ip.ttl == 255 && ip.opt.ra == 0 && udp.srcport == 3503",
		"mpls_echo.msg_type == 2 && !mpls && ipv6.opt.router_alert == 69",
		"bfd && !mpls && udp.dstport == 4784 && udp.srcport >= 49152 && ip.ttl == 255",
		"bfd && mpls.label == 205 && mpls.exp == 5 && bfd.auth.type == 2",
	} {
		if len(tshark(t, file, filter, "frame.number")) == 0 {
			t.Errorf("tshark saw no packet with %s", filter)
		}
	}
}

func TestExampleConfigsDoTheMainJob(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	a, b := startDaemon(t, hostA, "../configs/a.yaml"), startDaemon(t, hostB, "../configs/b.yaml")
	a.await(2, isUp)

	must(t, hostB.LinkSetDown(hostB.eth0))
	a.await(2, hasFailed)
	must(t, hostB.LinkSetUp(hostB.eth0))
	a.await(2, isUp)

	b.signal(syscall.SIGKILL)
	a.await(2, hasFailed)
	b.start(t) // over the socket that it left behind
	a.await(2, isUp)

	if status := a.signal(syscall.SIGTERM); status != 0 || strings.Contains(a.printed(), "change-me") {
		t.Errorf("exit status %d", status)
	}
	b.await(0, isUp)
}

func TestNextHopFollowsTheNeighbourTable(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	a, _ := startLab(t, hostA, hostB, labs[:1])
	entry := &netlink.Neigh{
		LinkIndex: hostA.eth0.Attrs().Index, IP: net.ParseIP("198.51.100.2"),
		HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 9}, State: netlink.NUD_PERMANENT,
	}
	must(t, hostA.NeighSet(entry))
	a.await(1, func(s session) bool { return s.Downs > 0 && s.State != "up" })
	must(t, hostA.NeighDel(entry))
	a.await(1, isUp)
}

func TestUserTrafficNeverReachesTheDaemon(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	_, b := startLab(t, hostA, hostB, labs[:1])
	fd := hostA.packetSocket()
	header := fmt.Sprintf("%x %x 8847 000651ff", []byte(hostB.eth0.Attrs().HardwareAddr), []byte(hostA.eth0.Attrs().HardwareAddr))
	for _, packet := range [][]byte{
		wiretest.UDP("10.0.0.1:49152", "10.0.0.2:3784", []byte("a customer's own BFD")),
		wiretest.UDP("[2001:db8:1::1]:3503", "[2001:db8:1::2]:3503", []byte("and LSP Ping")),
		wiretest.Hex("00000000 ffffffffffff 020000000001 0806"),
		wiretest.UDP("198.51.100.1:49152", "127.0.0.1:3784", []byte("this one is OAM, and malformed")),
	} {
		_, err := unix.Write(fd, wiretest.PadFrame(wiretest.Under(header, packet)))
		must(t, err)
	}
	eventually(t, func() error {
		if drops := b.drops(); !maps.Equal(drops, fields{"bfd-version": "1"}) {
			return fmt.Errorf("%v", drops)
		}
		return nil
	})
}
