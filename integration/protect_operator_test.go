package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

func TestOperatorSeesAndCommandsAGroup(t *testing.T) {
	t.Parallel()
	hostA, hostB := twoHosts(t)
	hostA.tool("ip", "address add 198.51.100.11/24 dev eth0")
	hostB.tool("ip", "address add 198.51.100.12/24 dev eth0")
	const peers = `peers:
  - {name: east, local: 198.51.100.%[1]d, address: 198.51.100.%[2]d, interface: eth0, interval: 100ms, multiplier: 20}
  - {name: west, local: 198.51.100.1%[1]d, address: 198.51.100.1%[2]d, interface: eth0, interval: 100ms, multiplier: 20}
`
	config := writeConfig(t, fmt.Sprintf(peers, 1, 2)+`state_dir: state
metrics: 127.0.0.1:9884
protect: [{name: site, members: [east, west, later], nexthop_id: 4000000001}]
hooks: [{command: [sh, -c, 'echo "$LSPOAM_NAME $LSPOAM_PREVIOUS_ACTIVE>$LSPOAM_ACTIVE" >&2; false'], events: [switched]}]
`)
	lspoam(t, "check", "-c", config).expect(t, 0, "protect[0].members[2]: the config has no path or peer named later")
	startDaemon(t, hostB, writeConfig(t, fmt.Sprintf(peers, 2, 1)))
	a := startDaemon(t, hostA, config)
	eventually(t, func() error {
		got := a.run("protect", "--json").expect(t, 0).stdout
		return errIf(!strings.Contains(got, `"active":["east"],"nexthop_id":4000000001,"switch_count":0,"reason":"the best member works"`) ||
			!strings.Contains(got, `"spares":["west"]`), "%s", got)
	})
	watcher := background(t, nil, "watch", "--name", "site", "--kind", "switched", "--source", "config", "--socket", a.socket)
	watcher.awaitPrinted("site  group  is on east: the best member works")

	a.run("switch", "site", "--force", "west").expect(t, 0, "the active member of site is west: it is forced")
	watcher.awaitPrinted("site  group  switched east -> west: it is forced")
	a.awaitPrinted("site east>west")
	a.run("switch", "site", "--force", "east").expect(t, 1, "clear that first")
	a.run("switch", "site", "--lockout", "north").expect(t, 1, `no member "north"`)
	a.run("switch", "east", "--clear").expect(t, 1, `no protection group named "east"`)
	a.run("switch", "site", "--lockout", "west").expect(t, 0, "is east")
	a.run("protect", "site").expect(t, 0, "locked out", "there is no path or peer of that name")
	a.run("top").expect(t, 0, "protection groups: 1;", "4000000001")
	if past := a.run("history", "site").expect(t, 0, "switched east -> west", "switched west -> east").stdout; strings.Contains(past, "AVAILABILITY") {
		t.Errorf("a group is no path:\n%s", past)
	}
	page, err := hostA.get("127.0.0.1:9884/metrics")
	must(t, err)
	for _, want := range []string{`switches_total{name="site"} 2`, `command{name="site"} 1`, `spares{name="site"} 0`, `member_active{member="east",name="site"} 1`} {
		if !strings.Contains(page, "lspoam_group_"+want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	lspoam(t, "__complete", "switch", "--socket", a.socket, "site", "--force", "w").expect(t, 0, "west\n")
	a.run("switch", "site", "--clear").expect(t, 0, "the best member works")
	watcher.signal(syscall.SIGINT)
}
