package ldp

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// The commands of a read, when zebra has only connected, OSPF and BGP routes.
const (
	showBindings  = "show mpls ldp binding json"
	showDiscovery = "show mpls ldp discovery detail json"
	showSessions  = "show mpls ldp neighbor json"
	showSummary   = "show ip route summary json"
	showRoutes    = "show ip route ospf json"
	showConnected = "show ip route connected json"
	showSummary6  = "show ipv6 route summary json"
	showRoutes6   = "show ipv6 route ospf6 json"

	succeeded = "\x00\x00\x00\x00"
)

// A mockFRR answers on the sockets of ldpd and zebra, in the forms of FRR 8.4.
type mockFRR struct {
	t       *testing.T
	dir     string
	daemons map[string]net.Listener
	starts  int64

	mu sync.Mutex
	// answers holds what is sent for each command. After one with no status, the daemon hangs up.
	answers map[string]string
}

// silence is an answer that never comes.
const silence = ""

func startFRR(t *testing.T) *mockFRR {
	dir, err := os.MkdirTemp("", "frr") // a test's own folder is too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	f := &mockFRR{t: t, dir: dir, daemons: make(map[string]net.Listener), answers: make(map[string]string)}
	f.start("ldpd")
	f.start("zebra")
	t.Cleanup(func() { f.stop("ldpd"); f.stop("zebra"); _ = os.RemoveAll(dir) })
	return f
}

func (f *mockFRR) start(daemon string) {
	socket := filepath.Join(f.dir, daemon+".vty")
	listener, err := net.Listen("unix", socket)
	if f.starts++; err == nil {
		err = os.Chtimes(socket, time.Time{}, time.Unix(f.starts, 0))
	}
	if err != nil {
		f.t.Fatal(err)
	}
	f.daemons[daemon] = listener
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go f.serve(conn)
		}
	}()
}

func (f *mockFRR) stop(daemon string) { _ = f.daemons[daemon].Close() }

func (f *mockFRR) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	for commands := bufio.NewReader(conn); ; {
		command, err := commands.ReadString(0)
		if err != nil {
			return
		}
		answer := f.answer(strings.TrimSuffix(command, "\x00"))
		if _, err := io.WriteString(conn, answer); err != nil || answer != silence && !strings.Contains(answer[:len(answer)-1], "\x00\x00\x00") {
			return
		}
	}
}

func (f *mockFRR) answer(command string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if answer, known := f.answers[command]; known {
		return answer
	}
	return "% Unknown command: " + command + "\n\x00\x00\x00\x02"
}

func (f *mockFRR) setAnswer(command, answer string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answers[command] = answer
}

// A row is a FEC's local label, and what neighbour n gave it. That is the LSR 192.0.2.n, at
// 10.0.n.2 on eth<n>. The FEC is routed to it, unless it is idle. One with a null local label is
// connected, unless it is stale.
type row struct {
	fec, local  string
	n           int
	remote      string
	idle, stale bool
}

// have gives FRR those bindings, and LDP sessions of an hour with the neighbours 1 to 3.
func (f *mockFRR) have(rows ...row) {
	var bindings, interfaces, connected []string
	hops := make(map[string][]string)
	for _, r := range rows {
		inUse, neighbour := 0, "0.0.0.0"
		if r.n != 0 {
			neighbour = fmt.Sprint("192.0.2.", r.n)
		}
		if strings.HasSuffix(r.local, "null") && !r.stale {
			connected = append(connected, fmt.Sprintf(`%q:[{"selected":true,"nexthops":[{"directlyConnected":true,"interfaceName":"lo","active":true}]}]`, r.fec))
		}
		if r.n != 0 && !r.idle {
			inUse = 1
			hops[r.fec] = append(hops[r.fec], fmt.Sprintf(`{"flags":3,"fib":true,"ip":"10.0.%d.2","afi":"ipv4","interfaceName":"eth%[1]d","active":true}`, r.n))
		}
		bindings = append(bindings, fmt.Sprintf(`{"addressFamily":"ipv4","prefix":%q,"neighborId":%q,"localLabel":%q,"remoteLabel":%q,"inUse":%d}`,
			r.fec, neighbour, r.local, cmp.Or(r.remote, "-"), inUse))
	}
	var routes []string
	for fec, list := range hops {
		routes = append(routes, fmt.Sprintf(`%q:[{"protocol":"ospf","selected":true,"nexthops":[%s]}]`, fec, strings.Join(list, ",")))
	}
	for n := 1; n <= 3; n++ {
		interfaces = append(interfaces, fmt.Sprintf(`"eth%d":{"adjacencies":[{"lsrId":"192.0.2.%[1]d","sourceAddress":"10.0.%[1]d.2","helloHoldtime":15}]}`, n))
	}
	f.setAnswer(showBindings, `{"bindings":[`+strings.Join(bindings, ",")+"]}\n"+succeeded)
	f.setAnswer(showDiscovery, `{"lsrId":"192.0.2.100","interfaces":{`+strings.Join(interfaces, ",")+`},"targetedHellos":{}}`+succeeded)
	f.setAnswer(showSummary, `{"routes":[{"rib":2,"type":"connected"},{"rib":9,"type":"ospf"},{"rib":900000,"type":"ebgp"},{"rib":0,"type":"ibgp"}]}`+succeeded)
	f.setAnswer(showSummary6, `{"routes":[]}`+succeeded)
	f.setAnswer(showConnected, "{"+strings.Join(connected, ",")+"}"+succeeded)
	f.setAnswer(showRoutes, "{"+strings.Join(routes, ",")+"}"+succeeded)
	f.haveSessions("01:00:00", 1, 2, 3)
}

// haveSessions makes the sessions with those neighbours, and no others, operational.
func (f *mockFRR) haveSessions(upTime string, operational ...int) {
	var neighbours []string
	for n := 1; n <= 3; n++ {
		state := "PRESENT"
		if slices.Contains(operational, n) {
			state = "OPERATIONAL"
		}
		neighbours = append(neighbours, fmt.Sprintf(`{"addressFamily":"ipv4","neighborId":"192.0.2.%d","state":%q,"upTime":%q}`, n, state, upTime))
	}
	f.setAnswer(showSessions, `{"neighbors":[`+strings.Join(neighbours, ",")+"]}"+succeeded)
}
