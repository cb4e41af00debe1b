package integration

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A mover routes so many prefixes over a lab's working link, and over the backup while BFD is Down.
type mover struct {
	name             string
	prefixes, groups int // groups is 0 unless it is lspoam
	start            func(l *protectLab, m mover)
}

func measureProtection(t *testing.T) {
	prefixes, groups := scaled(10_000, 100), scaled(1000, 10)
	for _, m := range []mover{
		{"lspoam", prefixes, 1, moveWithGroups},
		{"lspoam without nexthop_compat_mode", prefixes, 1, moveUnannounced},
		{fmt.Sprintf("lspoam with %d groups", groups), groups, groups, moveWithGroups},
		{fmt.Sprintf("lspoam with %d groups, without nexthop_compat_mode", groups), groups, groups, moveUnannounced},
		{"BIRD", prefixes, 0, moveWithBIRD},
		// FRR 8.4 takes minutes to read more static routes.
		{"lspoam", prefixes / 10, 1, moveWithGroups},
		{"BIRD", prefixes / 10, 0, moveWithBIRD},
		{"FRR", prefixes / 10, 0, moveWithFRR},
	} {
		var outages, delays sample
		for range repeats() {
			t.Run(m.name, func(t *testing.T) {
				outage, delay := m.cutOnce(t)
				outages, delays = append(outages, inMS(outage)), append(delays, inMS(delay))
			})
		}
		if len(outages) > 0 {
			report(fmt.Sprintf("%s, %d prefixes: ms of loss", m.name, m.prefixes), "%v", outages)
		}
		if len(delays) > 0 && m.groups > 0 {
			report("The same: ms from the end of the detection time to the last group's change", "%v", delays)
		}
	}
}

// cutOnce returns how long traffic was lost, and how long after the detection time the last group was moved.
func (m mover) cutOnce(t *testing.T) (outage, delay time.Duration) {
	l := newProtectLab(t, pace{scaled(10*ms, 100*ms), 3})
	m.start(l, m)
	s := startStream(l.sender, l.far, m.prefixes, 10)
	round := max(m.prefixes, 1000) // reaches every prefix
	detectTime := 3 * l.pace.interval
	l.await(s, working, 0, round)
	l.farDaemon.await(2, func(s session) bool { return s.State == "up" && s.DetectTime == int(detectTime.Microseconds()) })
	var rest time.Duration
	if m.groups > 1 { // to wake for each one would slow them down
		rest = ms / 2
	}
	lastBFD, changes := l.near.tapBFD(working), l.near.watchNexthops(rest)
	from := s.next()
	from += len(l.await(s, working, from, round)) - 1

	cutAt := time.Now()
	l.cut(working)
	time.Sleep(2*detectTime + 100*ms) // so that the test takes no core meanwhile
	outage = l.await(s, backup, from, round).outage()
	if m.groups == 0 {
		return outage, 0
	}
	moved, detectedAt := changes(cutAt), lastBFD().Add(detectTime)
	if len(moved) != m.groups {
		t.Fatalf("the kernel announced %d of %d groups", len(moved), m.groups)
	}
	return outage, slices.MaxFunc(moved, time.Time.Compare).Sub(detectedAt)
}

// tapBFD returns a function that gives the kernel's time for the latest BFD packet that a link received.
func (h *host) tapBFD(name string) func() time.Time {
	link, err := h.LinkByName(name)
	must(h.t, err)
	fd := h.rawSocket(unix.AF_PACKET, 0)
	must(h.t, errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: bits.ReverseBytes16(unix.ETH_P_ALL), Ifindex: link.Attrs().Index})))
	return func() (last time.Time) {
		const destinationPort = 14 + 20 + 2
		for frame, control := make([]byte, 128), make([]byte, 64); ; {
			n, _, _, _, err := unix.Recvmsg(fd, frame, control, unix.MSG_DONTWAIT)
			if err != nil {
				must(h.t, errIf(last.IsZero(), "no BFD packet came on %s", name))
				return last
			}
			if stamp := control[unix.CmsgLen(0):]; n > destinationPort && binary.BigEndian.Uint16(frame[destinationPort:]) == 3784 {
				last = time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
			}
		}
	}
}

func (h *host) rawSocket(family, protocol int) (fd int) {
	must(h.t, h.do(func() (err error) {
		fd, err = unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, protocol)
		return err
	}))
	h.t.Cleanup(func() { _ = unix.Close(fd) })
	must(h.t, errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Usec: 50_000}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20)))
	return fd
}

// watchNexthops returns a function that says when the kernel first announced each group's nexthop
// after a time. The kernel does that once it has carried out the request. The watcher rests whenever it
// has read all.
func (h *host) watchNexthops(rest time.Duration) func(after time.Time) []time.Time {
	fd := h.rawSocket(unix.AF_NETLINK, unix.NETLINK_ROUTE)
	must(h.t, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: 1 << (unix.RTNLGRP_NEXTHOP - 1)}))
	type change struct {
		id      uint32
		at      time.Time
		isGroup bool
	}
	var mu sync.Mutex
	var changes []change
	buffer := make([]byte, 1<<16)
	hurry := sync.OnceFunc(func() { _ = unix.SchedSetAttr(0, aboveTheDaemons, 0) }) // without it the figure is only worse
	repeatUntilCleanup(h.t, func() {
		hurry()
		n, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
		if err != nil {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(rest))), nil)
			n, _ = unix.Read(fd, buffer)
		}
		now := time.Now()
		messages, _ := syscall.ParseNetlinkMessage(buffer[:max(n, 0)])
		mu.Lock()
		defer mu.Unlock()
		for _, m := range messages {
			const idAt, nextTypeAt = 8 + 4, 8 + 8 + 2 // after the nhmsg come NHA_ID and, for a group, NHA_GROUP_TYPE
			if m.Header.Type != unix.RTM_NEWNEXTHOP {
				continue
			}
			if isGroup := binary.NativeEndian.Uint16(m.Data[nextTypeAt:]) == unix.NHA_GROUP_TYPE; isGroup || m.Header.Flags&unix.NLM_F_REPLACE != 0 {
				changes = append(changes, change{binary.NativeEndian.Uint32(m.Data[idAt:]), now, isGroup})
			}
		}
	})
	return func(after time.Time) []time.Time {
		mu.Lock()
		defer mu.Unlock()
		// Where the active members are rewritten, that moves the traffic, and the groups are put in order later.
		since := slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return !c.at.After(after) })
		first := make(map[uint32]time.Time)
		for _, c := range slices.Backward(since) {
			if c.isGroup == since[0].isGroup {
				first[c.id] = c.at
			}
		}
		return slices.Collect(maps.Values(first))
	}
}

// eachPrefix repeats a text for so many prefixes from the first.
func eachPrefix(first, n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, userPrefix(first+i))
	}
	return text.String()
}

func moveWithGroups(l *protectLab, m mover) {
	var groups []string
	for i, each := 0, m.prefixes/m.groups; i < m.groups; i++ {
		groups = append(groups, "wait_to_restore: 0s, routes: ["+eachPrefix(i*each, each, "%v, ")+"]")
	}
	startDaemon(l.t, l.near, l.config(groups...))
}

// moveUnannounced spares the kernel a walk of its routes after each change of a nexthop.
func moveUnannounced(l *protectLab, m mover) {
	must(l.t, l.near.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/nexthop_compat_mode", []byte("0"), 0) }))
	moveWithGroups(l, m)
}

func runBIRD(h *host, config string) {
	b := newBIRD(h, nil)
	b.configure("router id 192.0.2.9;\nprotocol device {}\n" + config)
	b.spawn("bird", "-f", "-c", b.file("conf"), "-s", b.file("sock"))
}

func moveWithBIRD(l *protectLab, m mover) {
	config := fmt.Sprintf("protocol kernel { ipv4 { export all; }; }\nprotocol bfd { interface \"*\" { interval %d ms; multiplier 3; }; }\n", l.pace.interval.Milliseconds())
	for i, a := range l.members {
		config += fmt.Sprintf("protocol static { ipv4 { preference %d; };\n%s}\n", 200-i, eachPrefix(0, m.prefixes, "route %v via "+a.address+" bfd;\n"))
	}
	runBIRD(l.near, config)
}

// moveWithFRR resolves the static routes through one BGP route, since staticd 8.4 has no BFD of its own.
func moveWithFRR(l *protectLab, m mover) {
	const staticd, bgpd, gateway = "/usr/lib/frr/staticd", "/usr/lib/frr/bgpd", "192.0.2.99"
	runBIRD(l.far, "protocol static { ipv4; route "+gateway+"/32 blackhole; }\n"+
		"protocol bgp { local 10.0.1.2 as 64501; neighbor 10.0.1.1 as 64500; connect delay time 1; ipv4 { import none; export all; }; }\n")
	for _, program := range []string{staticd, bgpd} {
		_, err := os.Stat(program)
		need(l.t, "FRR", err)
	}
	f := newBFDD(l.near, l.members)
	f.pace = l.pace
	f.start()
	run := func(program, name, config string) {
		must(l.t, os.WriteFile(f.file(name+".conf"), []byte(config), 0o644))
		f.spawn(program, f.arguments(name, "-f", f.file(name+".conf"))...)
	}
	run(bgpd, "bgpd", "router bgp 64500\n bgp router-id 192.0.2.1\n no bgp ebgp-requires-policy\n neighbor 10.0.1.2 remote-as 64501\n neighbor 10.0.1.2 update-source 10.0.1.1\n neighbor 10.0.1.2 timers connect 1\n neighbor 10.0.1.2 bfd\n")
	run(staticd, "staticd", "ip route "+gateway+"/32 10.0.2.2 250\n"+eachPrefix(0, m.prefixes, "ip route %v "+gateway+"\n"))
	for deadline := time.Now().Add(4 * patience); time.Now().Before(deadline); time.Sleep(100 * ms) { // staticd reads that slowly
		if _, err := l.near.RouteGet(userPrefix(m.prefixes - 1).Addr().AsSlice()); err == nil {
			return
		}
	}
}
