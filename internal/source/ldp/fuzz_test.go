package ldp

import (
	"bufio"
	"net"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// A deafConn takes every command.
type deafConn struct{ net.Conn }

func (deafConn) Write(b []byte) (int, error) { return len(b), nil }

// The input is all that the daemons answer in one read.
func FuzzFRR(f *testing.F) {
	f.Add(strings.Join([]string{
		`{"bindings": [{"prefix": "192.0.2.2/32", "neighborId": "192.0.2.9", "localLabel": "16", "remoteLabel": "imp-null", "inUse": 1}]}`,
		`{"routes": [{"type": "ospf"}, {"type": "ebgp"}]}`, `{}`,
		`{"192.0.2.2/32": [{"selected": true, "nexthops": [{"ip": "10.0.0.2", "interfaceName": "eth0", "active": true}]}]}`,
		`{"interfaces": {"eth0": {"adjacencies": [{"lsrId": "192.0.2.9", "sourceAddress": "10.0.0.2"}]}}}`,
		`{"neighbors": [{"neighborId": "192.0.2.9", "state": "OPERATIONAL", "upTime": "00:01:02"}]}`, "",
	}, succeeded))
	f.Fuzz(func(t *testing.T, answers string) {
		wiretest.Bounded(t, len(answers), 0, 1000, func() {
			v, selected := &vty{conn: deafConn{}, output: bufio.NewReader(strings.NewReader(answers))}, make(routes)
			bindings, _ := readBindings(v, nil)
			size, _ := readSummary(v)
			_ = selected.read(v, ipv4, size.protocols[ipv4], nil)
			adjacencies, _ := readAdjacencies(v)
			_, _ = readSessions(v)
			for prefix, fec := range join(bindings, selected, adjacencies) {
				for _, hop := range fec.hops {
					if !prefix.IsValid() || !hop.Address.IsValid() {
						t.Fatalf("%v: %+v", prefix, hop)
					}
				}
			}
		})
	})
}

func TestRouteTypeOfALaterFRRStopsNoRead(t *testing.T) {
	const refusal = "% Unknown command\x00\x00\x00\x02"
	for protocol, fails := range map[string]bool{"table-direct": false, "ospf": true} {
		v := &vty{conn: deafConn{}, output: bufio.NewReader(strings.NewReader("{}" + succeeded + refusal))}
		if err := make(routes).read(v, ipv4, []string{"local", protocol}, nil); (err != nil) != fails {
			t.Errorf("%s: %v", protocol, err)
		}
	}
}
